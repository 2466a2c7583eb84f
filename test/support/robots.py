"""Bags of simulated robots, and robot_localization's files for them."""

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from scipy.spatial.transform import Rotation

from mhe_ros.geodesy import Datum, to_geodetic
from mhe_ros.logs.bags.bag_writer import build
from mhe_ros.logs.bags.message_types import standard_types
from mhe_ros.publications.base import header
from mhe_ros.publications.geometry import vector
from support.files import write_yaml

T0, HOME = 1000.0, Datum(48.1, 11.5, 520.0)
ON_ITS_SIDE = Rotation.from_euler("xyz", [90, 0, -90], degrees=True)
STATES = [
    "x",
    "y",
    "z",
    "roll",
    "pitch",
    "yaw",
    "vx",
    "vy",
    "vz",
    "vroll",
    "vpitch",
    "vyaw",
    "ax",
    "ay",
    "az",
]


def mask(names):
    return [state in names.split() for state in STATES]


def ekf_file(path="ekf.yaml", others=None, **parameters):
    nodes = {"ekf_filter_node": parameters} | (others or {})
    return write_yaml(path, {name: {"ros__parameters": own} for name, own in nodes.items()})


def stamped(t, frame):
    return {"header": header(round((T0 + t) * 1e9), frame)}


def imu(t, gyro, accel, attitude=None, frame="imu_link", std=0.01):
    content = stamped(t, frame) | {
        "angular_velocity": vector(gyro),
        "linear_acceleration": vector(accel),
    }
    content["angular_velocity_covariance"] = std**2 * np.eye(3).ravel()
    content["orientation_covariance"] = -np.eye(3).ravel() if attitude is None else np.zeros(9)
    content["orientation"] = vector(
        (Rotation.identity() if attitude is None else attitude).as_quat()
    )
    return "sensor_msgs/msg/Imu", content


def odometry(t, velocity, turn_rate, position=(0, 0, 0), yaw=0.0, child="base_link"):
    pose = {
        "position": vector(position),
        "orientation": vector(Rotation.from_euler("z", yaw).as_quat()),
    }
    twist = {"linear": vector(velocity), "angular": vector([0, 0, turn_rate])}
    covariance = 0.02**2 * np.eye(6).ravel()
    return "nav_msgs/msg/Odometry", stamped(t, "odom") | {
        "child_frame_id": child,
        "pose": {"pose": pose, "covariance": covariance},
        "twist": {"twist": twist, "covariance": covariance},
    }


def fix(t, position, std, frame="gps_link"):
    place = dict(
        zip(("latitude", "longitude", "altitude"), to_geodetic(position, HOME), strict=True)
    )
    content = stamped(t, frame) | place | {"position_covariance": std**2 * np.eye(3).ravel()}
    return "sensor_msgs/msg/NavSatFix", content | {"status": {"status": 0}}


def static_frames(*links):
    """Each is a parent, a child, its position and its rotation."""
    transforms = [
        stamped(0, parent)
        | {
            "child_frame_id": child,
            "transform": {"translation": vector(xyz), "rotation": vector(turn.as_quat())},
        }
        for parent, child, xyz, turn in links
    ]
    return "tf2_msgs/msg/TFMessage", {"transforms": transforms}


def write_bag(path, messages):
    """Each is its time, its topic, and its type with its content."""
    store, connections = standard_types(), {}
    with Writer(path, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        for t, topic, (kind, content) in sorted(messages, key=lambda message: message[0]):
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            data = store.serialize_cdr(build(kind, content), kind)
            writer.write(connections[topic], round((T0 + t) * 1e9), data)
    return path


def rover(seconds, heading=0.0, step=0.05):
    """Times, and on a winding way the position, yaw, speed and turn rate."""
    t = np.arange(0, seconds, step)
    speed, rate = 1 + 0.3 * np.sin(0.2 * t), 0.3 * np.sin(0.25 * t)
    yaw = heading + 1.2 * (1 - np.cos(0.25 * t))
    velocity = speed * np.exp(1j * yaw)
    way = (np.cumsum(velocity) - (velocity + velocity[0]) / 2) * step
    return t, np.column_stack([way.real, way.imag, 0 * t]), yaw, speed, rate
