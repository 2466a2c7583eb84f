import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import AccelWithCovarianceStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, NavSatFix
from tf2_msgs.msg import TFMessage

from benchmarks.motions import travelling
from mhe_ros.logs.bags.storage import Bag
from mhe_ros.ros.content_writer import fill
from mhe_ros.ros.wire_types import message_class
from support import robots
from support.files import read_csv, recording
from support.playing import CLOCK_QOS, play
from support.robots import ON_ITS_SIDE, ekf_file, mask
from support.ros import time_of

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
TYPICAL = {
    **{"frequency": 30.0, "two_d_mode": True, "base_link_frame": "base_footprint"},
    **{"odom0": "/odom", "odom0_config": mask("vx vy")},
    **{"imu0": "/imu", "imu0_config": mask("vyaw")},
}


def message(kind_and_content):
    kind, content = kind_and_content
    return fill(message_class(kind)(), content)


def start(probe, launch_file, **arguments):
    """With `ros2 launch` where there is one."""
    if shutil.which("ros2"):
        given = [f"{k}:={v}" for k, v in (arguments | {"namespace": probe.namespace}).items()]
        return probe.run(["ros2", "launch", "-n", "mhe_ros", f"{launch_file}.launch.py", *given])
    command = [
        sys.executable,
        "-m",
        "mhe_ros.ros.main",
        "--ros-args",
        "-r",
        f"__ns:={probe.namespace}",
    ]
    for name, value in (arguments or {"config": launch_file}).items():
        command += ["-p", f"{'filter' if name == 'node' else name}:={value}"]
    return probe.run(command)


def test_inertial_answers_each_imu_message(probe):
    start(probe, "inertial")
    odometry, fixes = (
        probe.listen(Odometry, "odometry/filtered"),
        probe.listen(NavSatFix, "fix/filtered"),
    )
    imu, gnss = probe.publisher(Imu, "imu/data"), probe.publisher(NavSatFix, "fix")
    motion = travelling(2, 12, False, seconds=8)
    for k, (t, gyro, accel) in enumerate(zip(*motion[:3], strict=True)):
        probe.feed(imu, odometry, [message(robots.imu(t, gyro, accel))])
        if k % 20 == 0:
            gnss.publish(message(robots.fix(t, motion.position[k], 0.02)))
    end = odometry[-1].pose.pose.position
    probe.until(lambda: len(fixes) > 700)  # The first ones are from before there is a datum.
    assert len(odometry) == len(motion.t) and fixes[-1].latitude == pytest.approx(48.1, abs=0.01)
    assert (end.x, end.y) == pytest.approx(motion.position[-1, :2], abs=0.3)


def test_attitude_runs_without_a_magnetometer_and_names_a_wrong_unit(probe):
    start(probe, "attitude")
    heard, imu = probe.listen(Imu, "imu/orientation"), probe.publisher(Imu, "imu/data_raw")
    probe.feed(imu, heard, [message(robots.imu(k / 50, [0] * 3, [0, 0.6, 0.8])) for k in range(80)])
    assert 2 * np.arcsin(heard[0].orientation.x) == pytest.approx(np.arctan2(0.6, 0.8), abs=1e-3)
    assert "mag" not in probe.says("likely in g")["message"]


def test_live_and_replay_agree_on_the_turtlebot(probe, cli):
    bag, ekf = recording("turtlebot3_bag"), ekf_file(probe.folder / "ekf.yaml", **TYPICAL)
    cli("import", ekf, "-o", "config.yaml")
    cli("replay", "config.yaml", bag, "-o", "out.csv")
    expected = read_csv("out.csv")
    # On the bag's clock. On the wall's, the node would predict wherever this sender stalls.
    start(probe, "localization", params_file=ekf, use_sim_time="true")
    heard = probe.listen(Odometry, "odometry/filtered")
    mounts = probe.publisher(TFMessage, "/tf_static", LATCHED)
    for _, _, data in Bag(bag).records(["/tf_static"]):
        mounts.publish(bytes(data))
    play(probe, bag, ["/odom", "/imu"], probe.publisher(Clock, "/clock", CLOCK_QOS))
    probe.until(lambda: heard and time_of(heard[-1]) >= expected["time"][-1])
    t, x, y = np.transpose(
        [(time_of(m), m.pose.pose.position.x, m.pose.pose.position.y) for m in heard]
    )
    apart = np.hypot(
        np.interp(expected["time"], t, x) - expected["position_x"],
        np.interp(expected["time"], t, y) - expected["position_y"],
    )
    assert apart.max() < 0.005 and np.mean(apart < 1e-6) > 0.8 and apart[-1] < 0.001
    assert 0.3 < np.hypot(x, y).max() < 5


def test_a_transform_is_waited_for_and_a_pose_can_be_set(probe):
    own = {"imu0": "imu", "imu0_config": mask("vpitch"), "two_d_mode": True, "base_link_frame": "b"}
    start(
        probe,
        "localization",
        params_file=ekf_file(probe.folder / "ekf.yaml", **own, publish_acceleration=True),
    )
    heard = probe.listen(Odometry, "odometry/filtered")
    accels, transforms = (
        probe.listen(AccelWithCovarianceStamped, "accel/filtered"),
        probe.listen(TFMessage, "/tf"),
    )
    imu, poses = probe.publisher(Imu, "imu"), probe.publisher(PoseWithCovarianceStamped, "set_pose")

    def send():
        reading = message(robots.imu(0, [0, 0.2, 0], [0] * 3, frame="side"))
        reading.header.stamp = probe.node.get_clock().now().to_msg()
        imu.publish(reading)

    probe.node.create_timer(0.02, send)
    probe.says("no transform from b to side")
    assert not heard
    static = probe.node.create_publisher(TFMessage, "/tf_static", LATCHED)
    static.publish(message(robots.static_frames(("b", "side", [0, 0, 0], ON_ITS_SIDE))))
    probe.until(lambda: len(heard) > 40 and accels and transforms)
    assert heard[-1].twist.twist.angular.z == pytest.approx(0.2, abs=1e-3)
    assert np.diff([time_of(m) for m in heard[-20:]]) == pytest.approx(1 / 30, abs=1e-5)
    pose = PoseWithCovarianceStamped()
    pose.pose.pose.position.x, pose.pose.pose.position.z, pose.pose.pose.orientation.w = (
        5.0,
        3.0,
        1.0,
    )
    poses.publish(pose)
    probe.until(lambda: heard[-1].pose.pose.position.x > 4.9)
    assert heard[-1].pose.pose.position.z == 0 and abs(heard[-1].pose.pose.orientation.z) < 0.1


def test_a_map_filter_corrects_the_odom_filter_beside_it(probe):
    wheels = {"odom0": "odom", "odom0_config": mask("vx vy vyaw"), "two_d_mode": True}
    wheels |= {"odom_frame": "o", "base_link_frame": "body", "map_frame": "m"}
    on_map = wheels | {"world_frame": "m", "initial_state": [7, 0, 0, 0, 0, np.pi / 2] + [0] * 9}
    ekf = ekf_file(probe.folder / "ekf.yaml", {"on_map": on_map}, **wheels)
    for node in ("ekf_filter_node", "on_map"):
        start(probe, "localization", params_file=Path(ekf), node=node)
    local, on_the_map = (
        probe.listen(Odometry, f"odometry/{name}") for name in ("filtered", "global")
    )
    heard, odom = probe.listen(TFMessage, "/tf"), probe.node.create_publisher(Odometry, "odom", 100)

    def send():
        reading = message(robots.odometry(0, [1, 0, 0], 0.3, child="body"))
        reading.header.stamp = probe.node.get_clock().now().to_msg()
        odom.publish(reading)

    probe.until(lambda: odom.get_subscription_count() == 2)
    probe.pause(1.5)
    probe.node.create_timer(0.02, send)
    probe.until(lambda: len(local) > 60 and len(on_the_map) > 60)
    last = {(t.header.frame_id, t.child_frame_id): t.transform for m in heard for t in m.transforms}
    assert {("o", "body"), ("m", "o")} <= last.keys() and ("m", "body") not in last
    correction = last["m", "o"]
    assert (correction.translation.x, correction.translation.y) == pytest.approx((7, 0), abs=0.15)
    assert abs(correction.rotation.z) == pytest.approx(0.5**0.5, abs=0.02)
