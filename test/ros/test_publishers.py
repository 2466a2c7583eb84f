import cmath

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from numpy.testing import assert_allclose
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64

from support.files import example
from support.ros import sample, stamp, time_of

POSE = {"x": "x", "y": "y", "yaw": "yaw"}


def robot(*publish):
    config = example("turtlebot3", publish=list(publish))
    config["measurements"] = {"wheel_speed": {"std": 0.01}, "gyro": {"std": 0.01}}
    return config


def drive(probe, estimates, publisher):
    messages = [sample(1 + 0.05 * k, wheel_speed=0.5, gyro=0.8) for k in range(20)]
    probe.feed(publisher, estimates, messages)
    return dict(zip(estimates[-1].names, estimates[-1].values, strict=True))


def planar(position, rotation):
    return complex(position.x, position.y), complex(rotation.w, rotation.z) ** 2


def test_standard_messages(probe):
    probe.start(
        robot(
            {"type": "odometry", "topic": "odom", "pose": POSE, "twist": {"x": "speed"}},
            {"type": "pose", "topic": "pose", "frame": "map", "pose": POSE},
            {"type": "joint_state", "topic": "joints", "joints": {"mast": {"position": "yaw"}}},
            {"type": "float64", "topic": "~/speed", "value": "speed"},
        )
    )
    kinds = {"odom": Odometry, "pose": PoseWithCovarianceStamped, "joints": JointState}
    heard = [probe.listen(kind, topic) for topic, kind in (kinds | {"mhe/speed": Float64}).items()]
    estimates = probe.listen()
    values = drive(probe, estimates, probe.publisher())
    probe.until(lambda: all(len(messages) == 20 for messages in heard))
    odometry, pose, joints, speed = (messages[-1] for messages in heard)
    covariance = np.reshape(estimates[-1].covariance, (6, 6))
    for message in (odometry, pose):
        assert planar(message.pose.pose.position, message.pose.pose.orientation) == pytest.approx(
            (complex(values["x"], values["y"]), cmath.exp(1j * values["yaw"]))
        )
        axes = np.ix_([0, 1, 5], [0, 1, 5])
        assert_allclose(message.pose.covariance.reshape(6, 6)[axes], covariance[:3, :3])
        assert time_of(message) == time_of(estimates[-1])
    assert (odometry.header.frame_id, odometry.child_frame_id) == ("odom", "base_link")
    assert odometry.twist.twist.linear.x == speed.data == values["speed"]
    assert odometry.twist.covariance[0] == covariance[3, 3]
    assert (joints.name, list(joints.position)) == (["mast"], [values["yaw"]])


@pytest.mark.parametrize("via", [None, "odom"])
def test_transforms(probe, via):
    from tf2_msgs.msg import TFMessage

    probe.start(robot({"type": "tf", "frame": "map", "via": via, "pose": POSE}))
    estimates, heard = probe.listen(), probe.listen(TFMessage, "/tf")
    tf, publisher = probe.publisher(TFMessage, "/tf"), probe.publisher()
    odometry = (0, 1)
    if via:
        probe.feed(publisher, estimates, [sample(0.95, wheel_speed=0.5)])
        probe.says("no recent transform from odom to base_link")
        for t in (1, 3):
            entry = stamp(TransformStamped(child_frame_id="base_link"), t)
            entry.header.frame_id, entry.transform.translation.x = "odom", float(t)
            entry.transform.rotation.w, entry.transform.rotation.z = 0.8, 0.6
            tf.publish(TFMessage(transforms=[entry]))
        odometry = (1.95, complex(0.8, 0.6) ** 2)
        probe.health()
    values = drive(probe, estimates, publisher)
    probe.until(lambda: heard and time_of(heard[-1].transforms[0]) == time_of(estimates[-1]))
    last = heard[-1].transforms[0]
    assert (last.header.frame_id, last.child_frame_id) == ("map", via or "base_link")
    offset, turn = planar(last.transform.translation, last.transform.rotation)
    assert (offset + turn * odometry[0], turn * odometry[1]) == pytest.approx(
        (complex(values["x"], values["y"]), cmath.exp(1j * values["yaw"]))
    )
