"""Following a field path into a message of rclpy or of rosbags."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mhe_ros.config.field_path import Step
from mhe_ros.errors import DataError, suggest
from mhe_ros.rotations import EULER_ANGLES as ANGLES
from mhe_ros.rotations import euler_of

_MOST_ENTRIES_LISTED = 12


class NoEntry(DataError):
    """The type has the field, but this message's array lacks the entry."""


def field_names(message: Any) -> list[str]:
    if hasattr(message, "get_fields_and_field_types"):
        return list(message.get_fields_and_field_types())
    declared = getattr(message, "__dataclass_fields__", ())
    return [name for name in declared if not name.startswith("_") and not name.isupper()]


def follow(message: Any, path: Sequence[Step]) -> Any:
    value = message
    for name, entry in path:
        parent = value
        try:
            value = getattr(parent, name)
        except AttributeError:
            value = _angle(parent, name)
        if entry is not None:
            value = _entry(parent, name, value, entry)
    return value


def number_at(message: Any, path: Sequence[Step]) -> float:
    value = follow(message, path)
    if isinstance(value, float | int | np.number | np.bool_):
        return float(value)
    if isinstance(value, bytes) and len(value) == 1:  # rclpy's `byte`
        return float(value[0])
    name = path[-1].field
    if is_array(value):
        raise DataError(f"'{name}' is an array; pick an entry, as in {name}[0]")
    inside = ", ".join(_choices(value))
    raise DataError(f"'{name}' is not a number" + (f"; its fields are {inside}" if inside else ""))


def is_array(value: Any) -> bool:
    return hasattr(value, "__len__") and not isinstance(value, str)


def entry_names(parent: Any, array: Any) -> list[str]:
    """From a list beside the array, as in JointState, or from the entries themselves."""
    for beside in ("name", "names", "joint_names"):
        if is_array(getattr(parent, beside, None)):
            return list(getattr(parent, beside))
    for inside in ("child_frame_id", "name", "key"):
        if len(array) and hasattr(array[0], inside):
            return [getattr(entry, inside) for entry in array]
    return []


def numeric_paths(message: Any, prefix: str = "") -> Iterator[str]:
    """The paths that lead to numbers, but for headers, covariances and long arrays."""
    for name in _choices(message):
        if name in ("header", "layout") or name.endswith("covariance"):
            continue
        value = follow(message, [Step(name, None)])
        entries = {name: value}
        if is_array(value):
            labels = entry_names(message, value)
            if len(labels) != len(value):
                labels = (
                    [*map(str, range(len(value)))] if len(value) <= _MOST_ENTRIES_LISTED else []
                )
            entries = {f"{name}[{label}]": item for label, item in zip(labels, value, strict=False)}
        for path, item in entries.items():
            if isinstance(item, float | int | np.number):
                yield prefix + path
            else:
                yield from numeric_paths(item, f"{prefix}{path}.")


def _choices(message: Any) -> list[str]:
    names = field_names(message)
    return names + list(ANGLES) if sorted(names) == ["w", "x", "y", "z"] else names


def _entry(parent: Any, name: str, array: Any, entry: int | str) -> Any:
    if not is_array(array):
        raise DataError(f"'{name}' is not an array")
    if isinstance(entry, str):
        names = entry_names(parent, array)
        if entry not in names:
            raise NoEntry(f"'{name}' has no entry named '{entry}'; {suggest(entry, names)}")
        entry = names.index(entry)
    if not -len(array) <= entry < len(array):
        raise NoEntry(f"'{name}' has {len(array)} entries, so none at place {entry}")
    return array[entry]


def _angle(quaternion: Any, name: str) -> float:
    """Roll, pitch or yaw about the fixed axes x, y and z, as in REP 103."""
    if name not in ANGLES or name not in _choices(quaternion):
        raise DataError(f"there is no field '{name}'; {suggest(name, _choices(quaternion))}")
    x, y, z, w = (float(getattr(quaternion, axis)) for axis in "xyzw")
    squares = x * x + y * y + z * z + w * w
    if not 1e-12 < squares < 1e12:
        return math.nan
    return euler_of((x, y, z, w))[ANGLES.index(name)]
