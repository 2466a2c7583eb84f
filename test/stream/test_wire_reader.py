import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rosbags.typesys import Stores, get_typestore

from mhe_ros import DataError
from mhe_ros.config.parse import parse_config
from mhe_ros.logs.bags.bag_writer import build
from mhe_ros.logs.bags.message_types import deserialiser_of, standard_types, wire_type_of
from mhe_ros.logs.bags.salvage import Channel
from mhe_ros.models.vehicle import vehicle
from mhe_ros.publications.base import header
from mhe_ros.stream.decoder import decoders_of
from mhe_ros.stream.static_frames import StaticFrames
from mhe_ros.stream.wire_reader import WireReader
from support.systems import tank

NUMBER = st.sampled_from([0.0, -1.0, 0.5, 3.0, 1e-12, 1e80, np.nan, np.inf]) | st.floats(-9, 9)
HEADER = st.builds(header, st.sampled_from([0, 5 * 10**9 + 7]), st.sampled_from(["", "a", "imu_ü"]))
NAMES = st.lists(st.sampled_from(["gauge", "inflow", "guage", "x"]), max_size=3)
VEHICLE = "position", "attitude", "velocity", "turn_rate", "acceleration"
LEVEL = 0, 0, 0, 1


def numbers(least=0, most=3):
    return st.lists(NUMBER, min_size=least, max_size=most)


def fields(**strategies):
    return st.fixed_dictionaries({"header": HEADER, **strategies})


CASES = {
    "mhe_ros/msg/Sample": (
        {"scale": -2, "offset": 1, "valid": [-5, 5]},
        NAMES.flatmap(
            lambda names: fields(
                names=st.just(names),
                values=numbers(len(names), len(names)),
                std=st.just([]) | numbers(),
            )
        ),
    ),
    "sensor_msgs/msg/JointState": (
        {"field": "position", "where": {"name": "gauge"}, "std_field": "effort"},
        fields(name=NAMES, position=numbers(1), velocity=numbers(), effort=numbers(2)),
    ),
    "sensor_msgs/msg/Imu": (
        {"field": "angular_velocity.z", "variance_field": "angular_velocity_covariance[8]"},
        fields(
            angular_velocity=st.builds(dict, z=NUMBER), angular_velocity_covariance=numbers(9, 9)
        ),
    ),
    "sensor_msgs/msg/NavSatFix": (
        {"field": "altitude", "delay": 0.25},
        fields(altitude=NUMBER, status=st.builds(dict, status=st.integers(-1, 2))),
    ),
    "sensor_msgs/msg/Range": (
        {"field": "range", "where": {"radiation_type": 1}, "stamp": "receive"},
        fields(range=st.floats(0, 9), radiation_type=st.integers(0, 1)),
    ),
    "std_msgs/msg/Int16MultiArray": (
        {"field": "data[-1]"},
        st.builds(dict, data=st.lists(st.integers(-9, 9), max_size=3)),
    ),
}


def reader_of(channel, source):
    is_sample = channel.type.endswith("Sample")
    model, config = tank(
        measurements={"gauge": {"std": 0.02, "topic": "/t", **source}},
        inputs={"inflow": {"topic": "/t" if is_sample else "/other"}},
    )
    decoder = decoders_of(parse_config(config, model), str)["/t"]
    return WireReader(decoder, wire_type_of(channel), deserialiser_of(channel))


def outcome(decode):
    with contextlib.suppress(DataError):
        return repr(decode())


@pytest.mark.parametrize("kind", CASES)
@given(st.data())
def test_it_gives_what_the_ordinary_path_gives(kind, data):
    channel, (source, contents) = Channel("/t", kind, "", "cdr"), CASES[kind]
    quick, ordinary = reader_of(channel, source), reader_of(channel, source).decoder
    assert_same_outcomes(channel, quick, ordinary, contents, data)


def assert_same_outcomes(channel, quick, ordinary, contents, data):
    kind = channel.type
    for content in data.draw(st.lists(contents, min_size=2, max_size=5)) * 2:
        is_little = data.draw(st.booleans())
        whole = bytes(
            standard_types().serialize_cdr(build(kind, content), kind, little_endian=is_little)
        )
        at = data.draw(st.integers(0, len(whole) - 1))
        changed = whole[:at] + bytes([whole[at] ^ data.draw(st.integers(1, 255))]) + whole[at + 1 :]
        for raw in (whole, whole, whole[:at], changed, whole + bytes(at % 6)):
            try:
                message = deserialiser_of(channel)(raw)
            except Exception:
                message = None
            expected = message and outcome(lambda m=message: ordinary.decode(m, 7 * 10**9))
            assert outcome(lambda raw=raw: quick.decode(raw, 7 * 10**9)) == expected


def static(xyz, quaternion):
    pose = {"translation": dict(zip("xyz", xyz, strict=True))}
    pose["rotation"] = dict(zip("xyzw", quaternion, strict=True))
    entry = {"header": header(0, "base_link"), "child_frame_id": "a", "transform": pose}
    return build("tf2_msgs/msg/TFMessage", {"transforms": [entry]})


@settings(max_examples=settings().max_examples // 5)
@given(st.data())
def test_a_placed_vector_is_the_same_on_both_paths_as_its_mount_changes(data):
    channel, frames = Channel("/t", "nav_msgs/msg/Odometry", "", "cdr"), StaticFrames("base_link")
    source = {"topic": "/t", "variance_field": "twist.covariance", "mount": "tf", "std": 0.1}
    text = {
        "states": {name: {"initial": 0, "std": 1} for name in VEHICLE},
        "measurements": {
            "odom0_velocity": source | {"field": "twist.twist.linear", "use": ["x", "y"]},
            "odom0_turn_rate": source | {"field": "twist.twist.angular", "use": ["z"]},
        },
    }
    config = parse_config(text, vehicle(["odom0"], flat=True))
    own, ordinary = (decoders_of(config, str, frames)["/t"] for _ in range(2))
    quick = WireReader(own, wire_type_of(channel), deserialiser_of(channel))
    vector = st.builds(dict, x=NUMBER, y=NUMBER, z=NUMBER)
    twist = st.builds(
        dict,
        twist=st.builds(dict, linear=vector, angular=vector),
        covariance=numbers(6, 6).map(lambda diagonal: np.diag(diagonal).ravel()),
    )
    contents = fields(child_frame_id=st.sampled_from(["a", "base_link"]), twist=twist)
    for xyz, turn in (((1, 2, 0), LEVEL), ((0, 3, 0), LEVEL), ((0, 3, 0), (0, 0, 0.6, 0.8))):
        frames.add(static(xyz, turn))
        assert_same_outcomes(channel, quick, ordinary, contents, data)
    plain = bytes(standard_types().serialize_cdr(build(channel.type, {}), channel.type))
    frames.add(static((0, 0, 0), LEVEL))
    hits = quick.hits
    assert repr(quick.decode(plain, 1)) == repr(quick.decode(plain, 1))
    assert quick.hits == hits + 1


@pytest.mark.parametrize("encoding", ["cdr", "ros1"])
def test_it_reads_in_place_from_the_second_message_on(encoding):
    kind = "sensor_msgs/msg/Temperature"
    store = get_typestore(Stores.ROS1_NOETIC if encoding == "ros1" else Stores.ROS2_JAZZY)
    definition = store.generate_msgdef(kind, ros_version=1 + (encoding == "cdr"))[0]
    reader = reader_of(Channel("/t", kind, definition, encoding), {"field": "temperature"})
    for k in range(1, 4):
        stamp = store.types["builtin_interfaces/msg/Time"](k, 0)
        stamped = store.types["std_msgs/msg/Header"](*[k] * (encoding == "ros1"), stamp, "probe")
        data = getattr(store, f"serialize_{encoding}")(store.types[kind](stamped, 20 + k, 0), kind)
        (message,) = reader.decode(bytes(data), 0)
        assert (message.t, message.readings[0], reader.hits) == (k, 20 + k, k - 1)
