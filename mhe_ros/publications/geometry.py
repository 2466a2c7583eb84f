"""Poses and twists from the estimates that their axes are mapped to."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mhe_ros.document.section import Section
from mhe_ros.publications.base import Content, Estimated, parse_slots

AXES = ("x", "y", "z", "roll", "pitch", "yaw")
# Of an axis that is not estimated, so that a filter downstream does not trust its zero.
UNKNOWN_VARIANCE = 1e6


def parse_frames(entry: Section, **defaults: str) -> dict[str, str]:
    frames = {}
    for key, default in defaults.items():
        frames[key] = entry.text(key) or default
        if frames[key].startswith("/"):
            entry.fault(key, "tf2 takes frame names without a leading /")
    given = list(filter(None, frames.values()))
    if len(set(given)) < len(given):
        entry.fault("frame", f"the frames must differ, and are {', '.join(given)}")
    return frames


def parse_pose(entry: Section, names: Sequence[str], is_required: bool = True) -> dict[str, str]:
    if is_required:
        entry.require("pose", "{x: NAME, y: NAME, yaw: NAME}")
    return parse_slots(entry.section("pose"), AXES, names)


def pose_content(slots: Mapping[str, str], estimate: Estimated) -> Content:
    position, rotation = pose_of(slots, estimate)
    return {
        "pose": {"position": vector(position), "orientation": vector(rotation)},
        "covariance": _covariance(slots, estimate),
    }


def twist_content(slots: Mapping[str, str], estimate: Estimated) -> Content:
    speeds = _values(slots, estimate)
    return {
        "twist": {"linear": vector(speeds[:3]), "angular": vector(speeds[3:])},
        "covariance": _covariance(slots, estimate),
    }


def pose_of(slots: Mapping[str, str], estimate: Estimated) -> tuple[list[float], list[float]]:
    """The position, and the quaternion (x, y, z, w) of roll, pitch and yaw about fixed axes."""
    values = _values(slots, estimate)
    (cr, sr), (cp, sp), (cy, sy) = ((math.cos(a / 2), math.sin(a / 2)) for a in values[3:])
    return values[:3], [
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    ]


def _values(slots: Mapping[str, str], estimate: Estimated) -> list[float]:
    return [estimate[slots[axis]] if axis in slots else 0.0 for axis in AXES]


def vector(values: Any) -> Content:
    return dict(zip("xyzw", map(float, values), strict=False))


def _covariance(slots: Mapping[str, str], estimate: Estimated) -> np.ndarray:
    """6 × 6, row by row. An algebraic state has its variance, and no correlation."""
    known, whole = estimate.covariance, np.diag(estimate.stds**2)
    whole[: len(known), : len(known)] = known
    axes = [AXES.index(axis) for axis in slots]
    places = [estimate.names.index(name) for name in slots.values()]
    covariance = UNKNOWN_VARIANCE * np.eye(6)
    covariance[np.ix_(axes, axes)] = whole[np.ix_(places, places)]
    return covariance.ravel()
