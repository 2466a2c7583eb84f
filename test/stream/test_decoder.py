import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mhe_ros import DataError
from mhe_ros.config.parse import parse_config
from mhe_ros.logs.bags.bag_writer import build
from mhe_ros.publications.base import header
from mhe_ros.stream.decoder import decoders_of
from support.systems import tank

STAMPED = {"header": header(5_250_000_000, "left")}
QUATERNION = dict(zip("xyzw", Rotation.from_euler("xyz", [0.1, -0.2, 3.0]).as_quat(), strict=True))
IMU = build("sensor_msgs/msg/Imu", STAMPED | {"orientation": QUATERNION})
JOINTS = build(
    "sensor_msgs/msg/JointState", STAMPED | {"name": ["hip", "knee"], "position": [1, 2]}
)
ARRAY = build("std_msgs/msg/Float32MultiArray", {"data": [1, 2, 3]})


def decode(message, **source):
    model, config = tank(measurements={"gauge": {"std": 0.02, "topic": "/t", **source}})
    return decoders_of(parse_config(config, model), str)["/t"].decode(message, 7_000_000_000)


@pytest.mark.parametrize(
    "message, source, t, value",
    [
        (IMU, {"field": "orientation.roll"}, 5.25, 0.1),
        (IMU, {"field": "orientation.pitch", "delay": 0.25}, 5, -0.2),
        (IMU, {"field": "orientation.yaw", "stamp": "receive"}, 7, 3.0),
        (JOINTS, {"field": "position[knee]", "scale": 10, "offset": 1}, 5.25, 21),
        (JOINTS, {"field": "position", "where": {"name": "knee"}}, 5.25, 2),
        (JOINTS, {"field": "position[0]", "where": {"header.frame_id": "left"}}, 5.25, 1),
        (ARRAY, {"field": "data[2]"}, 7, 3),
        (build("std_msgs/msg/Int32", {"data": 4}), {}, 7, 4),
        (
            build("mhe_ros/msg/Sample", STAMPED | {"names": ["inflow", "gauge"], "values": [1, 2]}),
            {},
            5.25,
            2,
        ),
    ],
)
def test_sources(message, source, t, value):
    (found,) = decode(message, **source)
    assert (found.t, found.readings[0]) == pytest.approx((t, value))


@pytest.mark.parametrize(
    "source",
    [
        {"field": "position[toe]"},
        {"field": "velocity[0]"},
        {"field": "position[0]", "where": {"header.frame_id": "right"}},
    ],
)
def test_a_message_about_something_else_gives_nothing(source):
    assert decode(JOINTS, **source) == []


@pytest.mark.parametrize(
    "message, source, text",
    [
        (IMU, {"field": "angular_velocty.z"}, "did you mean 'angular_velocity'"),
        (IMU, {"field": "angular_velocity"}, "its fields are x, y, z"),
        (IMU, {}, "needs a `field`"),
        (ARRAY, {"field": "data"}, r"as in data\[0\]"),
        (build("mhe_ros/msg/Sample", {"names": ["gauge"]}), {}, "1 names, 0 values"),
    ],
)
def test_a_wrong_field_is_named(message, source, text):
    with pytest.raises(DataError, match=f"/t: .*{text}"):
        decode(message, **source)


@pytest.mark.parametrize(
    "variance, std",
    [
        (0.04, 0.4),
        (0, None),
        (-2, None),
        (1e10, 2e5),
        (math.inf, 1e30),
        (1e-30, None),
        (math.nan, None),
    ],
)
def test_a_variance_from_the_message(variance, std):
    imu = build("sensor_msgs/msg/Imu", {"angular_velocity_covariance": np.full(9, variance)})
    (found,) = decode(
        imu, field="angular_velocity.z", variance_field="angular_velocity_covariance[8]", scale=-2
    )
    assert found.stds is None if std is None else found.stds[0] == pytest.approx(std)


def fix(status, covariance=0.0):
    content = {"status": {"status": status}, "position_covariance": np.full(9, covariance)}
    return build("sensor_msgs/msg/NavSatFix", content | {"latitude": 48.0})


@pytest.mark.parametrize(
    "message, field, is_reading",
    [
        (build("sensor_msgs/msg/Imu", {"orientation_covariance": -np.eye(1, 9)[0]}), f, ok)
        for f, ok in (("orientation.yaw", False), ("angular_velocity.z", True))
    ]
    + [(fix(-1), "latitude", False), (fix(0), "latitude", True), (fix(-1), "status.status", True)]
    + [
        (build("nav_msgs/msg/Odometry", {"twist": {"covariance": -np.eye(1, 36)[0]}}), f, ok)
        for f, ok in (("twist.twist.linear.x", False), ("pose.pose.position.x", True))
    ],
)
def test_a_sender_may_say_that_it_has_no_reading(message, field, is_reading):
    assert len(decode(message, field=field)) == is_reading


@pytest.mark.parametrize(
    "condition, count", [([1, 2], 1), ([0, 1], 0), ({"min": 0}, 1), ({"min": 0, "max": 1}, 0)]
)
def test_lists_and_limits_in_where(condition, count):
    assert len(decode(fix(2), field="latitude", where={"status.status": condition})) == count


@pytest.mark.parametrize("valid, value", [([0, 90], 48), ([None, 40], math.inf)])
def test_values_that_are_not_valid_are_set_aside(valid, value):
    assert decode(fix(0), field="latitude", valid=valid)[0].readings[0] == value


def test_a_field_holds_the_stamp():
    micros = 1_750_000_000_123_457
    message = build("std_msgs/msg/UInt64MultiArray", {"data": [micros, 3]})
    (found,) = decode(message, field="data[1]", stamp="data[0]", stamp_unit="us")
    assert found.stamp == 1000 * micros
    with pytest.raises(DataError, match="give its `stamp_unit`"):
        decode(message, field="data[1]", stamp="data[0]")
    reference = build("sensor_msgs/msg/TimeReference", {"time_ref": {"sec": 9, "nanosec": 5}})
    assert decode(reference, field="header.stamp.sec", stamp="time_ref")[0].stamp == 9 * 10**9 + 5
