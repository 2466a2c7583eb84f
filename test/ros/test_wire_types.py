import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import JointState, NavSatFix
from tf2_msgs.msg import TFMessage

from mhe_ros import Estimator, Model
from mhe_ros.config.field_path import parse_path
from mhe_ros.estimator.results import with_status
from mhe_ros.msg import Estimate
from mhe_ros.publications.base import header
from mhe_ros.publications.transform import transform_content
from mhe_ros.ros.content_writer import ContentWriter, fill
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


FINITE = st.floats(-9, 9)
JOINTS = st.lists(NAME, max_size=2).flatmap(
    lambda names: st.fixed_dictionaries(
        {
            "name": st.just(names),
            "header": st.builds(header, st.integers(0, 10**12), NAME | st.just("")),
        },
        optional={
            "effort": st.lists(FINITE, min_size=len(names), max_size=len(names)).map(np.array)
        },
    )
)
POSES = st.builds(
    transform_content,
    st.builds(header, st.integers(0, 10**12)),
    st.sampled_from(["a", "b"]),
    *(st.lists(FINITE, min_size=n, max_size=n) for n in (3, 4)),
)


@pytest.mark.parametrize("kind, contents", [(JointState, JOINTS), (TFMessage, POSES)])
@given(data=st.data())
def test_patched_bytes_are_the_message(kind, contents, data):
    writer = ContentWriter(kind)
    for content in data.draw(st.lists(contents, min_size=2, max_size=6)):
        for _ in range(2):
            assert deserialize_message(writer.bytes_of(content), kind) == fill(kind(), content)
