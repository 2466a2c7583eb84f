import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

from mhe_ros import ConfigError
from mhe_ros.config.parse import load_config
from mhe_ros.importing.translation import import_filter
from support import robots
from support.files import read_csv, recording, write_yaml
from support.robots import HOME, ON_ITS_SIDE, T0, ekf_file, mask, rover, write_bag

WHEELS = {"odom0": "odom", "odom0_config": mask("vx vy vyaw")}
GYRO = {"imu0": "imu", "imu0_config": mask("vyaw")}
FLAT = {"two_d_mode": True, "frequency": 20.0}
LEVEL = Rotation.identity()


def replayed(cli, bag, *more):
    cli("import", "ekf.yaml", "-o", "config.yaml", *more)
    cli("replay", "config.yaml", bag, "-o", "out.csv")
    return read_csv("out.csv")


def position_errors(found, t, position):
    truth = np.column_stack([np.interp(found["time"] - T0, t, axis) for axis in position.T[:2]])
    return np.hypot(found["position_x"] - truth[:, 0], found["position_y"] - truth[:, 1])


@pytest.mark.parametrize(
    "layout",
    [
        lambda own: {"ekf": {"ros__parameters": own}},
        lambda own: {"/**": {"ros__parameters": own}},
        lambda own: {"/**/ekf": {"ros__parameters": own}},
        lambda own: {"/robot/ekf": {"ros__parameters": own}},
        lambda own: {"robot": {"ekf": {"ros__parameters": own}}},
        lambda own: {
            "/**": {"ros__parameters": FLAT | {"frequency": 5}},
            "ekf": {"ros__parameters": WHEELS | {"frequency": 20}},
        },
        lambda own: own,
        lambda own: {"ekf_se_odom": own, "navsat_transform": {"yaw_offset": 0}},
    ],
)
def test_every_form_of_file_gives_the_same(tmp_path, layout):
    text = import_filter(write_yaml(tmp_path / "a.yaml", layout(WHEELS | FLAT))).text
    expected = import_filter(ekf_file(tmp_path / "b.yaml", **WHEELS, **FLAT)).text
    assert text.splitlines()[1:] == expected.splitlines()[1:] and len(text.splitlines()) < 70


def test_no_key_is_ignored_in_silence(cli):
    extra = {"odom0_queue_size": 5, "use_control": True, "frequenzy": 3, "imu3_relative": True}
    ekf_file(**WHEELS, **extra, pose0="pose", pose0_config=mask("vx"), **{"a\nmodel: b": 1})
    printed = cli("import", "ekf.yaml", "-o", "config.yaml")
    for key in [*extra, "pose0", "pose0_config"]:
        assert (
            re.search(rf"line \d+: {key}: \w+", printed) and key in Path("config.yaml").read_text()
        )
    assert (
        "did you mean 'frequency'" in printed and load_config("config.yaml").model.name == "vehicle"
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"odom0_config": mask("vx")[:14]}, r"line 4: odom0_config: has 14 entries, and needs 15"),
        ({"odom0_config": ["x"] * 15}, "must be true or false"),
        ({"process_noise_covariance": [1] * 20}, "has 20 entries, and needs 15 or 225"),
        ({"world_frame": "earth"}, "must be that of `map_frame` or `odom_frame`"),
        ({"frequency": 0}, "must be above 0"),
        ({"odom0_config": mask("")}, "no `_config` picks anything"),
    ],
)
def test_a_wrong_value_is_an_error_with_its_line(tmp_path, change, words):
    with pytest.raises(ConfigError, match=words):
        import_filter(ekf_file(tmp_path / "ekf.yaml", **WHEELS | change))


def test_the_keys_of_the_filter_arrive(tmp_path):
    process = np.diag(np.arange(1.0, 16) ** 2 / 100)
    process[0, 1] = process[1, 0] = 0.005
    parameters = {
        **WHEELS,
        **{"frequency": 50, "sensor_timeout": 0.2, "predict_to_current_time": True},
        **{"reset_on_time_jump": True, "transform_time_offset": 0.1, "publish_acceleration": True},
        **{"map_frame": "m", "odom_frame": "o", "base_link_frame": "b", "world_frame": "m"},
        "odom0_twist_rejection_threshold": 4,
        "initial_state": [1, 2, 3, 0, 0, 0.5] + [0] * 9,
        "initial_estimate_covariance": [0.04] * 15,
        "process_noise_covariance": process.ravel().tolist(),
    }
    _, config, notes = import_filter(ekf_file(tmp_path / "ekf.yaml", **parameters))
    assert not notes and (config.rate, config.timeout, config.body_frame) == (50, 0.2, "b")
    assert config.predicts_to_now and config.on_clock_jump == "reset"
    assert_allclose(
        [(v.initial, v.std) for v in config.states[:6]], np.c_[[1, 2, 3, 0, 0, 0.5], [0.2] * 6]
    )
    assert_allclose(config.covariances["process"], process)
    assert {m.gate for m in config.measurements} == {4}
    odometry, transform, accel = config.publish
    assert (odometry.topic, odometry.frame, accel.topic) == (
        "odometry/filtered",
        "m",
        "accel/filtered",
    )
    assert (transform.frame, transform.via, transform.time_offset) == ("m", "o", 10**8)


def test_a_file_with_two_filters_needs_a_name(cli):
    ekf_file(others={"on_map": WHEELS | {"world_frame": "map"}}, **WHEELS)
    assert "ekf_filter_node, on_map" in cli("import", "ekf.yaml", "-o", "c.yaml", status=2)
    cli("import", "ekf.yaml", "-o", "c.yaml", "--node", "on_map")
    assert load_config("c.yaml").publish[0].topic == "odometry/global"


@pytest.mark.parametrize("is_flat", [True, False])
def test_sensors_on_a_chain_of_frames_are_turned_into_the_body(cli, is_flat):
    t, position, yaw, speed, rate = rover(20)
    half = Rotation.from_euler("z", 0.7)
    frames = robots.static_frames(
        ("footprint", "base_link", [0, 0, 0.1], LEVEL),
        ("footprint", "mast", [0.2, 0, 0.6], half),
        ("mast", "imu_link", [0, 0.1, 0], half.inv() * ON_ITS_SIDE),
        ("base_link", "wheel", [-0.5, 0.3, 0], half),
    )
    messages, arm = [(1.0, "/tf_static", frames)], np.array([0.2, 0, 0.5]) + half.apply([0, 0.1, 0])
    for k, now in enumerate(t):
        turn, velocity = np.array([0, 0, rate[k]]), np.array([speed[k], 0, 0])
        felt = np.cross(turn, velocity + np.cross(turn, arm)) + np.array(
            [0.06 * np.cos(0.2 * now), 0, 9.80665]
        )
        own = ON_ITS_SIDE.inv().apply([turn, felt])
        attitude = Rotation.from_euler("z", yaw[k]) * ON_ITS_SIDE
        at_wheel = half.inv().apply(velocity + np.cross(turn, [-0.5, 0.3, 0]))
        messages.append((now, "/imu", robots.imu(now, *own, attitude)))
        messages.append((now + 0.01, "/odom", robots.odometry(now, at_wheel, 0, child="wheel")))
    sensors = {"odom0": "odom", "odom0_config": mask("vx vy vz"), "imu0": "imu"}
    sensors["imu0_config"] = mask("roll pitch yaw vpitch ax ay az")  # Its y axis points up.
    ekf_file(
        **sensors, imu0_remove_gravitational_acceleration=True, two_d_mode=is_flat, frequency=20
    )
    found = replayed(cli, write_bag(Path("bag"), messages))
    assert position_errors(found, t, position).max() < 0.05 and set(found["status"]) == {"ok"}
    assert_allclose(np.diff(found["time"]), 0.05, atol=1e-6)
    assert_allclose(found["turn_rate_z"], rate, atol=0.01)
    assert (
        np.abs(found["position_z"]).max() < (1e-9 if is_flat else 0.01 * t[-1])
        and np.abs(found["acceleration_y"][20:]).max() < 0.05
    )


def test_a_missing_transform_is_named_and_can_be_given(cli):
    messages = [(t, "/imu", robots.imu(t, [0, 0.2, 0], [0, 9.8, 0])) for t in np.arange(40) / 20]
    ekf_file(imu0="imu", imu0_config=mask("vpitch"), **FLAT)
    cli("import", "ekf.yaml", "-o", "config.yaml")
    printed = cli("replay", "config.yaml", write_bag(Path("bag"), messages), status=2)
    assert "no transform from base_link to imu_link" in printed
    frames = robots.static_frames(("base_link", "imu_link", [0, 0, 0], ON_ITS_SIDE))
    cli(
        "replay",
        "config.yaml",
        "bag",
        write_bag(Path("frames"), [(0, "/tf_static", frames)]),
        "-o",
        "a.csv",
    )
    given = replayed(cli, "bag", "--mount", f"imu0=0,0,0,{np.pi / 2},0,{-np.pi / 2}")
    assert given["turn_rate_z"][-1] == pytest.approx(0.2) == read_csv("a.csv")["turn_rate_z"][-1]


@pytest.mark.parametrize("key", [None, "odom0_relative", "odom0_differential"])
def test_poses_as_they_are_from_the_first_one_or_by_their_changes(cli, key):
    t, position, yaw, _, _ = rover(20)
    elsewhere = Rotation.from_euler("z", 2.0).apply(position) + np.array([30, -10, 0])
    messages = [
        (t[k], "/odom", robots.odometry(t[k], [0] * 3, 0, elsewhere[k], yaw[k] + 2))
        for k in range(len(t))
    ]
    ekf_file(odom0="odom", odom0_config=mask("x y yaw"), **FLAT, **({key: True} if key else {}))
    found = replayed(cli, write_bag(Path("bag"), messages))
    assert position_errors(found, t, position if key else elsewhere).max() < (
        0.3 if key == "odom0_differential" else 0.02
    )


def test_dynamic_noise_leaves_a_parked_robots_band_alone(cli):
    write_bag(
        Path("bag"), [(t, "/odom", robots.odometry(t, [0] * 3, 0)) for t in np.arange(200) / 20]
    )
    stds = []
    for is_dynamic in (False, True):
        ekf_file(**WHEELS, **FLAT, dynamic_process_noise_covariance=is_dynamic)
        stds.append(replayed(cli, "bag")["position_x_std"][-1])
    assert stds[0] == pytest.approx((0.05 * 10) ** 0.5, rel=0.02) and stds[1] < 0.03


def with_fixes(seconds, outage, scale=1.0, bias=0.0, heading=2.5, compass=None):
    (t, position, yaw, speed, rate), random = rover(seconds, heading, 0.1), np.random.default_rng(0)
    antenna = position + Rotation.from_euler("z", yaw[:, None]).apply([0.4, 0, 1])
    links = (
        ("base_link", "gps_link", [0.4, 0, 1], LEVEL),
        ("base_link", "imu_link", [0, 0, 0], LEVEL),
    )
    messages = [(0, "/tf_static", robots.static_frames(*links))]
    for k, now in enumerate(t):
        wheels = random.normal([scale * speed[k], 0, 0], 0.02), random.normal(rate[k], 0.02)
        gyro = random.normal([0, 0, rate[k] + bias], 0.01)
        seen = None if compass is None else Rotation.from_euler("z", yaw[k] - compass)
        messages += [(now, "/odom", robots.odometry(now, *wheels))]
        messages += [(now, "/imu", robots.imu(now, gyro, [0, 0, 9.8], seen))]
        if k % 5 == 0 and now < outage:
            messages.append((now, "/gps/fix", robots.fix(now, random.normal(antenna[k], 0.1), 0.1)))
    return write_bag(Path("bag"), messages), t, position


GNSS = {"odom1": "odometry/gps", "odom1_config": mask("x y"), "world_frame": "map"}


def test_fixes_need_no_second_node(cli):
    bag, t, position = with_fixes(40, 40, compass=0.3)
    navsat = {"wait_for_datum": True, "datum": [*HOME[:2], 0.5], "zero_altitude": True}
    navsat |= {"magnetic_declination_radians": 0.1, "yaw_offset": 0.2, "delay": 3}
    ekf_file(
        others={"navsat_transform": navsat},
        **WHEELS,
        **FLAT,
        **GNSS,
        imu0="imu",
        imu0_config=mask("yaw"),
    )
    found = replayed(cli, bag)
    assert position_errors(found, t, Rotation.from_euler("z", -0.5).apply(position)).mean() < 0.15
    cli("replay", "config.yaml", bag, "-o", "out.mcap")
    with AnyReader([Path("out.mcap")]) as reader:
        *_, (connection, _, data) = reader.messages(
            [c for c in reader.connections if c.topic == "/gps/filtered"]
        )
        last = reader.deserialize(data, connection.msgtype)
    expected = robots.fix(0, position[-1], 1)[1]
    assert_allclose(
        [last.latitude, last.longitude],
        [expected["latitude"], expected["longitude"]],
        atol=5e-6,
        rtol=0,
    )


def test_estimating_the_sensors_errors_halves_the_drift_in_an_outage(cli):
    bag, t, position = with_fixes(180, 120, scale=1.06, bias=0.015)
    navsat = {"wait_for_datum": True, "datum": [*HOME[:2], 0]}
    ekf_file(
        others={"navsat_transform": navsat}, **WHEELS, **GYRO, **GNSS, two_d_mode=True, frequency=2
    )
    before = position_errors(replayed(cli, bag), t, position)[-1]
    text, drifts = Path("config.yaml").read_text(), [before]
    for offered in (r"\w+: \{noise", r"\w+_(bias|scale):"):
        Path("on.yaml").write_text(text := re.sub(f"# ({offered})", r"\1", text))
        cli("replay", "on.yaml", bag, "-o", "out.csv")
        drifts.append(position_errors(found := read_csv("out.csv"), t, position)[-1])
    print("drift in m as imported, with less noise, and with the parameters too:", drifts)
    assert drifts[2] < min(drifts[:2]) / 2
    assert found["imu0_bias_z"][-1] == pytest.approx(0.015, abs=0.003)


def test_tune_works_on_an_imported_file(cli):
    bag, t, position = with_fixes(50, 50)
    navsat = {"wait_for_datum": True, "datum": [*HOME[:2], 0]}
    ekf_file(others={"navsat_transform": navsat}, **WHEELS, **GYRO, **GNSS, **FLAT)
    before = position_errors(replayed(cli, bag), t, position)[200:].mean()
    cli("tune", "config.yaml", bag, "-o", "tuned.yaml", "--hold", "measurements", "--jobs", 1)
    cli("replay", "tuned.yaml", bag, "-o", "out.csv")
    assert position_errors(read_csv("out.csv"), t, position)[200:].mean() < 0.7 * before
    assert yaml.safe_load(Path("tuned.yaml").read_text())["states"]["position"]["noise"][0] < 0.1


def test_the_husky_ends_where_robot_localizations_own_test_expects(cli):
    sensors = {"odom0": "/husky_velocity_controller/odom", "odom0_config": mask("vx vy vz")}
    sensors |= {"imu0": "/imu/data", "imu0_config": mask("roll pitch yaw vroll vpitch ax ay az")}
    ekf_file(**sensors, imu0_remove_gravitational_acceleration=True, frequency=2)
    bag = next(recording("husky_ros1_bag").glob("*.bag"))
    found = replayed(cli, bag, "--mount", f"imu0=0,-0.3,0.52,{np.pi / 2},0,{-np.pi / 2}")
    end = [found[f"position_{axis}"][-1] for axis in "xyz"]
    assert np.linalg.norm(np.subtract(end, [-40.0454, -76.9988, -2.6974])) < 1.0452
