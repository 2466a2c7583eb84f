"""Entries that name a whole vector or rotation, turned into an entry for each part."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from mhe_ros.declaration.groups import Group
from mhe_ros.declaration.quantities import names_of
from mhe_ros.declaration.user_model import Model
from mhe_ros.document.section import Section, as_number
from mhe_ros.document.yaml_file import Located
from mhe_ros.rotations import from_euler, vector_of

SECTIONS = ("states", "algebraics", "parameters", "disturbances", "inputs", "measurements")
_PAIRS = ("valid", "saturates")  # A plain list is one value of these.
_ROTATION = "a rotation vector [x, y, z], a quaternion [x, y, z, w], or {rpy: [roll, pitch, yaw]}"


class Part(Located):
    """The entry of one part. `shared` are the keys of which its whole has a single value."""

    def __init__(self, group: Group, index: int, is_named: bool) -> None:
        super().__init__()
        self.group, self.index, self.is_named = group, index, is_named
        self.shared: set[str] = set()


def expand_wholes(top: Section, model: Model) -> None:
    """A part's own entry overrules that of its whole, key by key."""
    expanded = _copy(top.data)
    for name in SECTIONS:
        if isinstance(entries := top.data.get(name) or {}, Mapping):
            is_measured = name == "measurements"
            groups = (model.output_groups if is_measured else model.groups).values()
            declared = set(names_of(model.outputs if is_measured else getattr(model, name)))
            if ours := [group for group in groups if group.parts[0] in declared]:
                section = expanded[name] = _copy(entries)
                for group in ours:
                    _expand(Section(entries, top.origin, name, top), section, group)
    top.data = expanded


def _copy(entries: Mapping[Any, Any]) -> Located:
    copied = Located()
    copied.update(entries)
    copied.lines = dict(getattr(entries, "lines", {}))
    return copied


def _expand(given: Section, section: Located, group: Group) -> None:
    given.allow(given.data)  # The expanded section is the one that is checked for unknown names.
    is_listed, whole = group.name in section, section.pop(group.name, None)
    if is_listed and group.name in section.lines:
        section.lines = dict.fromkeys(group.parts, section.lines[group.name]) | section.lines
    is_value = not isinstance(whole, Mapping) or (group.is_rotation and set(whole) == {"rpy"})
    if whole is not None and is_value and given.path == "parameters":
        for name, value in zip(group.parts, _each(given, group.name, whole, group), strict=True):
            section.setdefault(name, value)
        return
    entry = given.section(group.name)
    entry.allow(entry.data)
    values = {key: _each(entry, key, value, group) for key, value in entry.data.items()}
    for i, name in enumerate(group.parts):
        own = section.get(name)
        if not (is_listed or name in section) or not isinstance(own or {}, Mapping):
            continue
        if given.path == "parameters" and not isinstance(own, Mapping) and own is not None:
            continue
        part = section[name] = Part(group, i, name in section)
        part.update({key: each[i] for key, each in values.items()} | dict(own or {}))
        part.lines = getattr(whole, "lines", {}) | getattr(own, "lines", {})
        part.owners = {key: entry.path for key in values if key not in (own or {})}
        part.shared = {key for key in part.owners if part[key] is entry.data[key]}


def _each(entry: Section, key: str, value: Any, group: Group) -> list[Any]:
    count, is_list = len(group.parts), isinstance(value, list | tuple | np.ndarray)
    if group.is_rotation and key in ("initial", "constant", group.name) and value is not None:
        return _rotation_vector(entry, key, value)
    if not is_list or key == "use" or (group.is_rotation and key == "column"):
        return [value] * count
    if key in _PAIRS and not any(isinstance(pair, list | tuple) for pair in value):
        return [value] * count
    if len(value) != count:
        entry.fault(key, f"has {len(value)} values, and '{group.name}' has {count} parts")
        return [value[0] if len(value) else None] * count
    return list(value)


def _rotation_vector(entry: Section, key: str, value: Any) -> list[float]:
    is_euler = isinstance(value, Mapping) and set(value) == {"rpy"}
    listed = value["rpy"] if is_euler else [0] * 3 if as_number(value) == 0 else value
    is_list = isinstance(listed, list | tuple | np.ndarray)
    numbers = [as_number(number) for number in listed] if is_list else []
    if len(numbers) in (3, 4 - is_euler) and all(map(math.isfinite, numbers)):
        numbers = from_euler(*numbers) if is_euler else numbers
        if math.isfinite(sum(vector := numbers if len(numbers) == 3 else vector_of(numbers))):
            turns = round(math.hypot(*vector) / math.tau)
            return (
                [v * (1 - turns * math.tau / math.hypot(*vector)) for v in vector]
                if turns
                else vector
            )
    entry.fault(key, f"expected {_ROTATION}")
    return [0.0] * 3


def shared_levels(top: Section) -> dict[str, str]:
    """The dotted keys of parts that have one value with their whole, and the key of that."""
    shared = {}
    for name in SECTIONS:
        entries = top.data.get(name)
        for label, part in entries.items() if isinstance(entries, Mapping) else ():
            if isinstance(part, Part):
                unsaid = {"correlation_time"} - part.keys() if not part.is_named else set()
                for key in part.shared | unsaid:
                    shared[f"{name}.{label}.{key}"] = f"{name}.{part.group.name}.{key}"
    return shared
