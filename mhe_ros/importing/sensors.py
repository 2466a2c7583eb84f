"""robot_localization's sensors, as measurements of the model `vehicle`."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mhe_ros.errors import ConfigError, suggest
from mhe_ros.importing.foreign_keys import ForeignKeys
from mhe_ros.importing.parameter_file import SENSOR
from mhe_ros.publications.base import is_topic
from mhe_ros.rotations import EULER_ANGLES

BLOCKS = ("position", "orientation", "velocity", "turn_rate", "acceleration")  # of a mask
IN_PLANE = (0, 1, 5, 6, 7, 11, 12, 13)
FROM_NAVSAT = "odometry/gps"
# For messages whose covariance is zero.
_USUAL_STDS = {
    "position": 0.1,
    "orientation": 0.05,
    "velocity": 0.05,
    "turn_rate": 0.05,
    "acceleration": 0.5,
}
_USUAL_GYRO, _USUAL_FIX = 0.01, 2.0
_OF_POSE = {
    "position": ("pose.pose.position", "pose.covariance"),
    "orientation": ("pose.pose.orientation", "pose.covariance"),
}
_OF_TWIST = {
    "velocity": ("twist.twist.linear", "twist.covariance"),
    "turn_rate": ("twist.twist.angular", "twist.covariance"),
}
_OF_IMU = {
    "orientation": "orientation",
    "turn_rate": "angular_velocity",
    "acceleration": "linear_acceleration",
}
_FIELDS = {
    "odom": _OF_POSE | _OF_TWIST,
    "pose": _OF_POSE,
    "twist": _OF_TWIST,
    "imu": {block: (name, f"{name}_covariance") for block, name in _OF_IMU.items()},
}


class World(NamedTuple):
    frame: str
    is_flat: bool
    compass_offset: float  # to add to an absolute yaw
    has_altitude: bool


@dataclass
class Sensors:
    names: list[str] = field(default_factory=list)
    measurements: dict[str, dict[str, Any]] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)
    measured: set[int] = field(default_factory=set)  # the states that are read as they are
    notes: list[str] = field(default_factory=list)

    @property
    def has_fixes(self) -> bool:
        return any(name.startswith("gps") for name in self.names)


def sensors_of(keys: ForeignKeys, world: World, mounts: Mapping[str, Sequence[float]]) -> Sensors:
    """`mounts` has x, y, z, roll, pitch and yaw for those that /tf_static is not to place."""
    found, named = Sensors(), [str(key) for key in keys.data if SENSOR.fullmatch(str(key))]
    for name in [name for name in mounts if name not in named]:
        raise ConfigError(f"--mount: there is no sensor '{name}'; {suggest(name, named)}")
    for name in named:
        mount: Any = "tf"
        if name in mounts:
            mount = {"xyz": list(mounts[name][:3]), "rpy": list(mounts[name][3:])}
        _add(found, keys, name, world, mount)
    return found


def _add(found: Sensors, keys: ForeignKeys, name: str, world: World, mount: Any) -> None:
    kind, topic = name.rstrip("0123456789"), keys.text(name) or ""
    if not is_topic(topic):
        keys.fault(name, f"'{topic}' is no ROS topic name; use letters, digits, _ and /")
    mask, gates = keys.mask(f"{name}_config"), _gates(keys, name, kind)
    is_differential = kind != "twist" and keys.flag(f"{name}_differential")
    is_relative = kind != "twist" and keys.flag(f"{name}_relative")
    uses_child = kind == "odom" and keys.flag(f"{name}_pose_use_child_frame")
    has_gravity = kind == "imu" and keys.flag(f"{name}_remove_gravitational_acceleration")
    if is_differential and is_relative:
        found.notes.append(keys.note(f"{name}_relative", "has no effect beside `_differential`"))
    used = dict(_used_axes(found, keys, name, mask, world))
    if not used:
        found.notes.append(keys.note(name, f"is left out, as {name}_config picks nothing of it"))
        return
    if kind == "odom" and topic.endswith(FROM_NAVSAT):
        _add_fixes(found, keys, name, world, mount, used.get("position", []), gates["position"])
        return
    found.names.append(name)
    for block, axes in used.items():
        (path, covariance), first = _FIELDS[kind][block], 3 * BLOCKS.index(block)
        is_rate = is_differential and block in _OF_POSE
        std = _USUAL_GYRO if (kind, block) == ("imu", "turn_rate") else _USUAL_STDS[block]
        entry: dict[str, Any] = {"topic": topic, "field": path, "variance_field": covariance}
        entry["use"] = [
            (EULER_ANGLES if block == "orientation" and not is_rate else "xyz")[i] for i in axes
        ]
        if kind == "imu" or block not in _OF_POSE or uses_child or mount != "tf":
            entry["mount"] = mount
        if block in _OF_POSE and (is_differential or is_relative):
            entry["differential" if is_differential else "relative"] = True
        elif block in _OF_POSE and kind != "imu":
            entry["frame"] = world.frame
        elif block == "orientation" and world.compass_offset:
            entry["offset"] = (
                world.compass_offset if world.is_flat else [0, 0, world.compass_offset]
            )
        if block == "acceleration" and has_gravity and world.is_flat:
            entry["without_gravity"] = True
        elif block == "acceleration" and has_gravity:
            found.parameters[f"{name}_gravity"] = keys.number("gravitational_acceleration", 9.80665)
        found.measurements[f"{name}_{block}{'_rate' * is_rate}"] = (
            entry | {"std": std} | gates[block]
        )
        found.measured |= {first + 6 * is_rate + i for i in axes}


def _used_axes(
    found: Sensors, keys: ForeignKeys, name: str, mask: list[bool], world: World
) -> Iterator[tuple[str, list[int]]]:
    kind = name.rstrip("0123456789")
    for n, block in enumerate(BLOCKS):
        axes = [i for i in range(3) if mask[3 * n + i]]
        if axes and block not in _FIELDS[kind]:
            found.notes.append(keys.note(f"{name}_config", f"its message has no {block}"))
            continue
        # Which axes of a twist or an IMU's rates lie in the plane depends on the mount.
        if world.is_flat and block in _OF_POSE:
            axes = [i for i in axes if 3 * n + i in IN_PLANE]
        if axes:
            yield block, axes


def _add_fixes(
    found: Sensors,
    keys: ForeignKeys,
    name: str,
    world: World,
    mount: Any,
    axes: list[int],
    gate: dict[str, float],
) -> None:
    topic = (keys.text(name) or "").removesuffix(FROM_NAVSAT) + "gps/fix"
    found.notes.append(
        keys.note(name, f"the fixes of {topic} are read in its place, with no navsat_transform")
    )
    if axes := [i for i in axes if i < 2 or world.has_altitude]:
        own = f"gps{sum(other.startswith('gps') for other in found.names)}"
        entry = {"topic": topic, "geodetic": True, "use": ["xyz"[i] for i in axes], "mount": mount}
        found.measurements[f"{own}_position"] = entry | {"std": _USUAL_FIX} | gate
        found.names.append(own)
        found.measured |= set(axes)


def _gates(keys: ForeignKeys, name: str, kind: str) -> dict[str, dict[str, float]]:
    gates = {}
    for block in _FIELDS[kind]:
        part = (
            "pose_"
            if block in _OF_POSE
            else "twist_"
            if block in _OF_TWIST
            else "linear_acceleration_"
        )
        key = f"{name}_{part * (kind in ('odom', 'imu'))}rejection_threshold"
        gate = keys.number(key, math.inf, positive=True, infinite=True)
        gates[block] = {"gate": gate} if gate < 1000 else {}
    return gates
