"""The contents of the messages that carry estimates, for the node and for bags alike.

Each is a nested dict of field names, with only the fields that are not zero.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mhe_ros.config.publish import AXES, JOINT_FIELDS
from mhe_ros.config.records import Publication
from mhe_ros.estimators.results import Estimate

Content = dict[str, Any]
TYPES = {
    "odometry": "nav_msgs/msg/Odometry",
    "pose": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "joint_state": "sensor_msgs/msg/JointState",
    "float64": "std_msgs/msg/Float64",
    "tf": "tf2_msgs/msg/TFMessage",
}
# Of an axis that is not estimated, so that a filter downstream does not trust its zero.
UNKNOWN_VARIANCE = 1e6


def split_stamp(stamp: int) -> tuple[int, int]:
    """Seconds and nanoseconds, within what a header holds."""
    return divmod(min(max(stamp, 0), 2**31 * 10**9 - 1), 10**9)


def header(stamp: int, frame: str = "") -> Content:
    sec, nanosec = split_stamp(stamp)
    return {"stamp": {"sec": sec, "nanosec": nanosec}, "frame_id": frame}


def estimate_content(estimate: Estimate, stamp: int) -> Content:
    return {
        "header": header(stamp),
        "names": list(estimate.names),
        "values": estimate.values,
        "std": estimate.stds,
        "covariance": estimate.covariance.ravel(),
        "status": estimate.status,
    }


def content_of(publication: Publication, estimate: Estimate, stamp: int) -> Content:
    if publication.kind == "float64":
        return {"data": estimate[publication.value]}
    content: Content = {"header": header(stamp, publication.frame)}
    if publication.kind == "joint_state":
        joints = publication.joints.values()
        return (
            content
            | {"name": list(publication.joints)}
            | {
                field: np.array([estimate[slots[field]] for slots in joints if field in slots])
                for field in JOINT_FIELDS
            }
        )
    position, rotation = pose_of(publication, estimate)
    if publication.kind == "tf":
        return transform_content(content["header"], publication.child_frame, position, rotation)
    content["pose"] = {
        "pose": {"position": _vector(position), "orientation": _vector(rotation)},
        "covariance": _covariance(publication.pose, estimate),
    }
    if publication.kind == "odometry":
        speeds = _values(publication.twist, estimate)
        content["child_frame_id"] = publication.child_frame
        content["twist"] = {
            "twist": {"linear": _vector(speeds[:3]), "angular": _vector(speeds[3:])},
            "covariance": _covariance(publication.twist, estimate),
        }
    return content


def transform_content(stamped: Content, child: str, position: Any, rotation: Any) -> Content:
    transform = {"translation": _vector(position), "rotation": _vector(rotation)}
    return {"transforms": [{"header": stamped, "child_frame_id": child, "transform": transform}]}


def pose_of(publication: Publication, estimate: Estimate) -> tuple[list[float], list[float]]:
    """The position, and the quaternion (x, y, z, w) of roll, pitch and yaw about fixed axes."""
    values = _values(publication.pose, estimate)
    (cr, sr), (cp, sp), (cy, sy) = ((math.cos(a / 2), math.sin(a / 2)) for a in values[3:])
    return values[:3], [
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    ]


def _values(slots: Mapping[str, str], estimate: Estimate) -> list[float]:
    return [estimate[slots[axis]] if axis in slots else 0.0 for axis in AXES]


def _vector(values: Any) -> Content:
    return dict(zip("xyzw", map(float, values), strict=False))


def _covariance(slots: Mapping[str, str], estimate: Estimate) -> np.ndarray:
    """6 × 6, row by row. An algebraic state has its variance, and no correlation."""
    known, whole = estimate.covariance, np.diag(estimate.stds**2)
    whole[: len(known), : len(known)] = known
    axes = [AXES.index(axis) for axis in slots]
    places = [estimate.names.index(name) for name in slots.values()]
    covariance = UNKNOWN_VARIANCE * np.eye(6)
    covariance[np.ix_(axes, axes)] = whole[np.ix_(places, places)]
    return covariance.ravel()
