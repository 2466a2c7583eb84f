import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import JointState, NavSatFix

from mhe_ros import Estimator, Model
from mhe_ros.config.field_path import parse_path
from mhe_ros.estimator.results import with_status
from mhe_ros.msg import Estimate
from mhe_ros.ros.wire_types import EstimateWriter, wire_type_of
from mhe_ros.stream.fields import follow
from mhe_ros.stream.wire_layout import Layout

NAME = st.text("aü_", min_size=1, max_size=9)


@given(st.lists(NAME, min_size=1, max_size=3, unique=True), NAME, st.integers(0, 10**18))
def test_rclpy_reads_the_estimates_that_are_written(names, status, stamp):
    model = Model("m")
    for name in names:
        model.ode(state := model.state(name), 0)
    model.output("y", state)
    states = {name: {"initial": k, "std": 1 + k} for k, name in enumerate(names)}
    estimator = Estimator(model, {"states": states, "measurements": {"y": {"std": 1}}})
    estimate = with_status(estimator.step(0, [0.3]), status)
    found = deserialize_message(
        EstimateWriter(names, len(names)).bytes_of(estimate, stamp), Estimate
    )
    assert (list(found.names), found.status) == (names, status)
    assert (found.header.stamp.sec, found.header.stamp.nanosec) == divmod(stamp, 10**9)
    expected = [*estimate.values, *estimate.stds, *estimate.covariance.ravel()]
    assert [*found.values, *found.std, *found.covariance] == expected


@pytest.mark.parametrize("frame", ["", "a", "base_link", "twelve chars"])
def test_the_layout_is_that_of_rclpy(frame):
    odometry = Odometry(child_frame_id=frame)
    odometry.twist.covariance = np.arange(36.0)
    for message, path, value in (
        (odometry, "twist.covariance[7]", 7),
        (NavSatFix(position_covariance_type=2), "position_covariance_type", 2),
        (JointState(name=[frame, "knee"], effort=[1.0, 2.5]), "effort[knee]", 2.5),
    ):
        message.header.frame_id = frame
        layout = Layout(wire_type_of(type(message)), data := serialize_message(message))
        assert layout.reader([follow(layout.mirror, parse_path(path))]).unpack(data) == (value,)
