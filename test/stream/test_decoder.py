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
    [(0.04, 0.4), (0, None), (-1, None), (1e9, None), (1e-30, None), (math.nan, None)],
)
def test_a_variance_from_the_message(variance, std):
    imu = build("sensor_msgs/msg/Imu", {"angular_velocity_covariance": np.full(9, variance)})
    (found,) = decode(
        imu, field="angular_velocity.z", variance_field="angular_velocity_covariance[8]", scale=-2
    )
    assert found.stds is None if std is None else found.stds[0] == pytest.approx(std)
