"""Poses and twists from the estimates that their axes are mapped to."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mhe_ros.document.section import Section
from mhe_ros.publications.base import Content, Estimated, Names, parse_slots
from mhe_ros.rotations import from_euler, matrix_of, quaternion_of

AXES = ("x", "y", "z", "roll", "pitch", "yaw")
# In a pose's or a twist's slots, beside the axes: its angles are a rotation's parts, or its linear
# parts are along the world's axes.
ORIENTATION, IN_WORLD = "orientation", "world_linear"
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


def parse_pose(entry: Section, names: Names, is_required: bool = True) -> dict[str, str]:
    if is_required:
        entry.require(
            "pose", "{x: NAME, y: NAME, yaw: NAME} or {position: NAME, orientation: NAME}"
        )
    section = entry.section("pose")
    slots = parse_slots(section, AXES, names)
    add_vector(section, "position", names, slots)
    if rotation := add_vector(section, ORIENTATION, names, slots, first=3, is_rotation=True):
        slots[ORIENTATION] = rotation
    return slots


def parse_twist(
    entry: Section, names: Names, pose: Mapping[str, str], key: str = "twist"
) -> dict[str, str]:
    section = entry.section(key)
    slots = parse_slots(section, AXES, names)
    add_vector(section, "linear", names, slots)
    add_vector(section, "angular", names, slots, first=3)
    if velocity := add_vector(section, IN_WORLD, names, slots):
        slots[IN_WORLD] = velocity
        if ORIENTATION not in pose or "z" not in slots:
            section.fault(IN_WORLD, "needs three parts, and the pose's `orientation` to turn them")
    return slots


def add_vector(
    section: Section,
    key: str,
    names: Names,
    slots: dict[str, str],
    first: int = 0,
    is_rotation: bool = False,
) -> str:
    """Give its parts the slots from the `first` axis on. Returns its name, if it is given."""
    if name := section.choice(key, names.vectors(is_rotation), ""):
        added = dict(zip(AXES[first:], names.groups[name].parts, strict=False))
        if both := [axis for axis in added if axis in slots]:
            section.fault(key, f"give either this or {', '.join(both)}")
        slots |= added
    return name


class _Choice(NamedTuple):
    """Of the six axes, among an estimate's names."""

    places: list[int | None]
    rows: NDArray[Any]  # that pick them
    unknown: NDArray[Any]  # the covariance of the axes that have no name


def pose_content(slots: Mapping[str, str], estimate: Estimated) -> Content:
    position, rotation = pose_of(slots, estimate)
    return {
        "pose": {"position": vector(position), "orientation": vector(rotation)},
        "covariance": covariance_of(slots, estimate).ravel(),
    }


def twist_content(
    slots: Mapping[str, str], estimate: Estimated, pose: Mapping[str, str]
) -> Content:
    speeds, (_, rows, unknown) = values_of(slots, estimate), _choice(slots, estimate)
    if IN_WORLD in slots:
        (x, y, z), to_body = speeds[:3], matrix_of(pose_of(pose, estimate)[1]).T
        crossed, rows = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]), rows.copy()
        rows[:3] = to_body.dot(rows[:3] + crossed.dot(_choice(pose, estimate).rows[3:]))
        speeds[:3] = to_body.dot(speeds[:3]).tolist()
    return {
        "twist": {"linear": vector(speeds[:3]), "angular": vector(speeds[3:])},
        "covariance": (_spread(rows, estimate) + unknown).ravel(),
    }


def pose_of(slots: Mapping[str, str], estimate: Estimated) -> tuple[list[float], list[float]]:
    """The position, and the quaternion (x, y, z, w)."""
    values = values_of(slots, estimate)
    angles = values[3:]
    return values[:3], quaternion_of(angles) if ORIENTATION in slots else from_euler(*angles)


def values_of(slots: Mapping[str, str], estimate: Estimated) -> list[float]:
    values = estimate.values.tolist()
    return [0.0 if at is None else values[at] for at in _choice(slots, estimate).places]


def vector(values: Any) -> Content:
    return dict(zip("xyzw", map(float, values)))  # noqa: B905 - a keyword is slow


def covariance_of(slots: Mapping[str, str], estimate: Estimated) -> NDArray[Any]:
    """6 × 6. That of a rotation is of turns about the fixed axes, as ROS has it."""
    _, rows, unknown = _choice(slots, estimate)
    return np.asarray(_spread(rows, estimate) + unknown)


def _choice(slots: Mapping[str, str], estimate: Estimated) -> _Choice:
    return _choice_among(estimate.names, *map(slots.get, AXES))


@functools.lru_cache(maxsize=64)
def _choice_among(names: tuple[str, ...], *chosen: str | None) -> _Choice:
    rows = np.array([[float(name == one) for name in names] for one in chosen])
    places = [None if one is None else names.index(one) for one in chosen]
    return _Choice(places, rows, np.diag(UNKNOWN_VARIANCE * ~rows.any(axis=1)))


def _spread(rows: NDArray[Any], estimate: Estimated) -> Any:
    """An algebraic state has its variance, and no correlation."""
    whole = known = estimate.covariance
    if len(known) < rows.shape[1]:
        whole = np.diag(estimate.stds**2)
        whole[: len(known), : len(known)] = known
    return rows.dot(whole).dot(rows.T)
