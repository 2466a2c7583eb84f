"""How a sensor sits on the body, and what is taken of its vector or orientation."""

import math
from dataclasses import dataclass

from mhe_ros.config.wholes import Part
from mhe_ros.document.section import Section, as_number
from mhe_ros.rotations import EULER_ANGLES, from_euler

PLACING_KEYS = ("mount", "use", "relative", "differential", "without_gravity", "frame")
ALONG = 0.05  # A body's axis is read if a used axis of the sensor has this much of it.
_AXES = {name: i % 3 for i, name in enumerate((*"xyz", *EULER_ANGLES, *"012"))}


@dataclass(frozen=True)
class Mount:
    """The sensor's pose in the body's frame."""

    xyz: tuple[float, ...] = (0.0, 0.0, 0.0)
    quaternion: tuple[float, ...] = (0.0, 0.0, 0.0, 1.0)


@dataclass(frozen=True)
class Placing:
    mount: Mount | None  # None where /tf_static has it
    used: tuple[bool, ...]  # by axis of the sensor
    axes: tuple[int, ...]  # of the body, for each part
    is_relative: bool
    is_differential: bool
    is_without_gravity: bool
    frame: str  # that a pose is expected in


def parse_placing(entry: Section) -> Placing | None:
    if not (given := [key for key in PLACING_KEYS if entry.has(key)]):
        return None
    part = entry.data if isinstance(entry.data, Part) else None
    if part is None or not (set(part.group.axes) <= _AXES.keys() or len(part.group.axes) == 3):
        entry.fault(given[0], "is for a vector with axes such as 'xyz', or for a rotation")
        return None
    for key in [key for key in given if key not in part.shared]:
        entry.fault(key, f"is for the whole of '{part.group.name}'")
    axes = part.group.axes
    placing = Placing(
        _mount(entry),
        _used(entry),
        tuple(_AXES[axis] for axis in axes) if set(axes) <= _AXES.keys() else (0, 1, 2),
        is_relative=entry.switch("relative", False),
        is_differential=entry.switch("differential", False),
        is_without_gravity=entry.switch("without_gravity", False),
        frame=entry.text("frame") or "",
    )
    if placing.is_relative and placing.is_differential:
        entry.fault("relative", "give either this or `differential`")
    if part.group.is_rotation and (entry.has("use") or placing.is_differential):
        key = "use" if entry.has("use") else "differential"
        entry.fault(key, "is not for a rotation, which is read whole")
    return placing


def _mount(entry: Section) -> Mount | None:
    if entry.raw("mount") == "tf":
        return None
    section = entry.section("mount", "{xyz: [0, 0, 0.2], rpy: [0, 0, 1.57]}, or `tf`")
    xyz, rpy = (_three(section, key) for key in ("xyz", "rpy"))
    if max(map(abs, rpy)) > 1.01 * math.tau:
        section.fault("rpy", "is in radians, and this is more than a turn")
    return Mount(tuple(xyz), tuple(from_euler(*rpy)))


def _three(section: Section, key: str) -> list[float]:
    given = section.raw(key)
    numbers = [as_number(value) for value in given] if isinstance(given, list | tuple) else []
    if len(numbers) == 3 and all(abs(number) < 1e9 for number in numbers):
        return numbers
    if given is not None:
        section.fault(key, "expected three numbers")
    return [0.0] * 3


def _used(entry: Section) -> tuple[bool, ...]:
    given = entry.raw("use") if entry.has("use") else list("xyz")
    if not (isinstance(given, list | tuple) and given and all(str(a) in _AXES for a in given)):
        entry.fault("use", "expected a list of axes, such as [x, y] or [yaw]")
        return (True,) * 3
    return tuple(i in {_AXES[str(axis)] for axis in given} for i in range(3))
