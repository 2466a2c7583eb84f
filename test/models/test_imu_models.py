"""The shipped `attitude` and `inertial`, through the commands."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

from benchmarks.motions import handled, travelling
from mhe_ros.geodesy import to_geodetic
from support import robots
from support.files import example, read_csv, recording, write_yaml
from support.robots import HOME, ON_ITS_SIDE, T0, write_bag

IMU = "time,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z"


def write(name, header, *columns):
    np.savetxt(name, np.column_stack(columns), "%.12g", ",", header=header, comments="")
    return name


def attitudes(found, name="attitude"):
    return Rotation.from_quat(np.column_stack([found[f"{name}_q{axis}"] for axis in "xyzw"]))


def write_drive(motion, every=25):
    fixes = [to_geodetic(place, HOME) for place in motion.position[::every]]
    write("gnss.csv", "time,latitude,longitude,altitude", motion.t[::every], fixes)
    return write("imu.csv", IMU, *motion[:3]), "gnss.csv"


@pytest.mark.parametrize("case", ["translation", "vibration", "magnet"])
def test_attitude_stands_up_to(cli, case):
    motion = handled(case, 7, seconds=45)
    cli(
        "replay",
        "attitude",
        write("a.csv", f"{IMU},mag_x,mag_y,mag_z", *motion[:4]),
        "-o",
        "out.csv",
    )
    found = read_csv("out.csv")
    errors = (attitudes(found) * motion.attitude.inv()).as_rotvec()
    stds = np.column_stack([found[f"attitude_{axis}_std"] for axis in "xyz"])
    assert np.degrees(np.sqrt((errors[motion.is_scored] ** 2).sum(axis=1).mean())) < 1.8
    assert np.mean(np.abs(errors) < 1.96 * stds) > 0.85 and np.mean(found["status"] == "ok") > 0.97


def test_attitude_takes_a_field_in_any_unit_or_none(cli):
    motion, header = handled("rotation", 7, seconds=15), f"{IMU},mag_x,mag_y,mag_z"
    found = []
    for unit in (1, 1e-6):
        cli(
            "replay",
            "attitude",
            write("a.csv", header, *motion[:3], unit * motion.mag),
            "-o",
            "out.csv",
        )
        found.append(attitudes(read_csv("out.csv")))
    assert (found[0] * found[1].inv()).magnitude().max() < 1e-6
    assert "mag" not in cli(
        "replay", "attitude", write("a.csv", IMU, *motion[:3]), "-o", "out.csv"
    ).replace("mag_delay", "")
    blind = read_csv("out.csv")
    up = attitudes(blind).inv().apply([0, 0, 1]) - motion.attitude.inv().apply([0, 0, 1])
    assert np.abs(up[100:]).max() < 0.03 and abs(blind["attitude_yaw"][100]) < 0.05
    assert blind["attitude_z_std"].min() > 2.5


@pytest.mark.parametrize(("name", "vqf"), [("fast", 3.81), ("slow", 1.21)])
def test_attitude_on_the_recordings(cli, name, vqf):
    cli("replay", "attitude", recording(f"attitude/{name}_imu.csv"), "-o", "out.csv")
    found, truth = read_csv("out.csv"), read_csv(recording(f"attitude/{name}_truth.csv"))
    quaternions = np.column_stack([truth[f"q{axis}"] for axis in "xyzw"])
    is_scored = (truth["moving"] == 1) & np.isfinite(quaternions).all(axis=1)
    ours = attitudes(found)[found["time"].searchsorted(truth["time"][is_scored] - 1e-6)]
    errors = (ours * Rotation.from_quat(quaternions[is_scored]).inv()).magnitude()
    assert np.degrees(np.sqrt(np.mean(errors**2))) < 0.9 * vqf


@pytest.mark.parametrize(
    ("gyro", "accel", "words"),
    [
        (1, 1, None),
        (180 / np.pi, 1, "degrees a second"),
        (1, 1 / 9.81, "likely in g"),
        ([1, -1, -1], [1, -1, -1], "upside down"),
        (1, None, "Gravity was likely removed"),
    ],
)
def test_an_imu_in_other_units_or_axes_is_named(cli, gyro, accel, words):
    motion = travelling(0, 8, False, rest=2, seconds=30)
    forces = motion.accel - [0, 0, 9.81] if accel is None else motion.accel * accel
    printed = cli("replay", "attitude", write("a.csv", IMU, motion.t, motion.gyro * gyro, forces))
    assert printed.count("likely") == bool(words) and (words or "") in printed


def test_the_advice_on_an_imu_on_its_side_works(cli):
    motion, config = handled("rotation", 7, seconds=14), example("attitude")
    own = [ON_ITS_SIDE.inv().apply(values) for values in motion[1:4]]
    for name in ("gyro", "accel", "mag"):
        config["inputs"][name]["mount"] = {"rpy": ON_ITS_SIDE.as_euler("xyz").tolist()}
    write("a.csv", f"{IMU},mag_x,mag_y,mag_z", motion.t, *own)
    cli("replay", write_yaml("c.yaml", config), "a.csv", "-o", "out.csv")
    write("b.csv", f"{IMU},mag_x,mag_y,mag_z", *motion[:4])
    cli("replay", "attitude", "b.csv", "-o", "upright.csv")
    turned, upright = (attitudes(read_csv(name)) for name in ("out.csv", "upright.csv"))
    assert (turned * upright.inv()).magnitude().max() < 1e-6


def test_swapped_latitude_and_longitude_are_named(cli):
    imu, _ = write_drive(travelling(0, 8, False, seconds=2))
    write(
        "gnss.csv", "time,latitude,longitude,altitude", [0, 1], [-105.1] * 2, [40.1] * 2, [1600] * 2
    )
    assert "they seem to be swapped" in cli("replay", "inertial", imu, "gnss.csv")


def test_inertial_gives_each_row_and_smoothing_mends_the_start(cli):
    motion = travelling(3, 12, False, rest=8, seconds=40)
    logs = write_drive(motion)
    write(
        "truth.csv",
        "time,east,north,up,qx,qy,qz,qw",
        motion.t,
        motion.position,
        motion.attitude.as_quat(),
    )
    printed = cli(
        "replay", "inertial", *logs, "-o", "out.csv", "--truth", "truth.csv", "--report", "r.html"
    )
    found = read_csv("out.csv")
    assert_allclose(found["time"], motion.t)
    assert float(re.search(r"Position RMSE: (\S+)", printed)[1]) < 0.05
    assert np.mean(found["status"] == "ok") > 0.98 and found["attitude_z_std"][400] > 1
    assert all(
        words in Path("r.html").read_text() for words in ("95 % ellipses", "fixes", "attitude: yaw")
    )
    cli("replay", "inertial", *logs, "-o", "smooth.csv", "--smooth")
    smooth = read_csv("smooth.csv")
    errors = (attitudes(smooth) * motion.attitude[::25].inv()).magnitude()
    assert (
        errors.max() < 0.04
        and smooth["attitude_z_std"].max() < 0.05
        and set(smooth["status"]) == {"ok"}
    )


def test_inertial_needs_only_a_bag_and_publishes_in_ross_conventions(cli):
    motion = travelling(2, 12, False, seconds=25)
    messages = [(t, "/imu/data", robots.imu(t, w, a)) for t, w, a in zip(*motion[:3], strict=True)]
    messages += [
        (t + 0.12, "/fix", robots.fix(t, place, 0.02))
        for t, place in zip(motion.t[::20], motion.position[::20], strict=True)
    ]
    cli("replay", "inertial", write_bag(Path("bag"), messages), "-o", "out.mcap")
    with AnyReader([Path("out.mcap")]) as reader:
        last = {c.topic: (data, c.msgtype) for c, _, data in reader.messages()}
        odometry, fix, estimate = (
            reader.deserialize(*last[topic])
            for topic in ("/odometry/filtered", "/fix/filtered", "/mhe/estimate")
        )
    assert odometry.header.stamp.sec + odometry.header.stamp.nanosec / 1e9 == pytest.approx(
        T0 + motion.t[-1]
    )
    turn = Rotation.from_quat([getattr(odometry.pose.pose.orientation, axis) for axis in "xyzw"])
    assert (turn * motion.attitude[-1].inv()).magnitude() < 0.03
    speed = np.linalg.norm(motion.position[-1] - motion.position[-2]) / 0.01
    assert (odometry.twist.twist.linear.x, odometry.twist.twist.linear.y) == pytest.approx(
        (speed, 0), abs=0.3
    )
    whole, places = estimate.covariance.reshape(15, 15), [0, 1, 2, 6, 7, 8]
    assert_allclose(odometry.pose.covariance.reshape(6, 6), whole[np.ix_(places, places)])
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(15), whole, 4000)
    in_body = (
        (Rotation.from_rotvec(draws[:, 6:9]) * turn)
        .inv()
        .apply(estimate.values[3:6] + draws[:, 3:6])
    )
    assert_allclose(odometry.twist.covariance[:15:7], in_body.var(axis=0), rtol=0.1)
    assert_allclose(
        [fix.latitude, fix.longitude], to_geodetic(motion.position[-1], HOME)[:2], atol=2e-6, rtol=0
    )


def test_the_options_for_ground_vehicles_cut_the_drift(cli):
    motion = travelling(5, 10, False, rest=10, seconds=70)
    speeds = np.linalg.norm(np.gradient(motion.position, 0.01, axis=0), axis=1)
    logs = [
        *write_drive(
            motion._replace(
                t=motion.t[:5000],
                position=motion.position[:5000],
                gyro=motion.gyro[:5000],
                accel=motion.accel[:5000],
            )
        )
    ]
    write("imu.csv", IMU, *motion[:3])
    config, ends = example("inertial"), []
    for options in (
        {},
        {
            "slip": {"constant": 0, "every": 0.25, "std": 0.05},
            "standstill": {"constant": 0, "every": 0.25, "std": 0.02},
            "wheel_speed": {"std": 0.05, "every": 0.25},
        },
    ):
        config["measurements"] |= options
        logs += [write("wheel.csv", "time,wheel_speed", motion.t, speeds)] * bool(options)
        cli("replay", write_yaml("c.yaml", config), *logs, "-o", "out.csv")
        found = read_csv("out.csv")
        ends.append(
            np.hypot(
                found["position_x"][-1] - motion.position[-1, 0],
                found["position_y"][-1] - motion.position[-1, 1],
            )
        )
    assert (
        ends[1] < 0.5 * ends[0]
        and "predicted" not in found["status"][-1]
        and "silent: fix_x" in found["status"][-1]
    )


@pytest.mark.parametrize("name", ["attitude", "inertial"])
def test_simulate_check_and_tune_take_them(cli, name):
    config = write_yaml("c.yaml", example(name, period=0.05))
    inputs = ["--input", "gyro=-0.5:0.5", "--input", "accel=-1:1", "--input", "accel_z=9.8"]
    cli("simulate", config, "-o", "log.csv", "--samples", 300, *inputs)
    assert "attitude_z" in cli("check", config, "log.csv") and "is valid" in cli("check", name)
    if name == "inertial":
        printed = cli("replay", config, "log.csv", "--truth", "log.csv")
        assert float(re.search(r"attitude_x +\S+ +\S+ +\S+ +(\d+)%", printed)[1]) > 70
        printed = cli("tune", config, "log.csv", "-o", "tuned.yaml", "--jobs", 1)
        assert "inputs.gyro.noise" in printed and "gyro_x.noise" not in printed
