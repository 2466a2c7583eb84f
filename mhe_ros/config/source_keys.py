"""Where an input or a reading comes from."""

import difflib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from mhe_ros.config.conditions import parse_conditions
from mhe_ros.config.field_path import parse_path
from mhe_ros.config.mounts import parse_placing
from mhe_ros.config.records import SECONDS_IN, Source
from mhe_ros.config.wholes import Part
from mhe_ros.document.section import Section
from mhe_ros.publications.base import parse_topic

GEODETIC = ("latitude", "longitude", "altitude")
STAMPS = ("header", "receive")


def parse_source(entry: Section, name: str, spread_keys: Sequence[str]) -> Source:
    spreads: dict[str, Any] = {key: entry.text(key) for key in spread_keys}
    if spreads.get("std_field") and spreads.get("variance_field"):
        entry.fault("std_field", "give either this or variance_field")
    for key in ("field", "stamp", *spread_keys[1:]):
        if isinstance(path := entry.raw(key), str):
            try:
                parse_path(path)
            except ValueError as error:
                entry.fault(key, str(error))
    if (scale := entry.number("scale", 1.0)) == 0:
        entry.fault("scale", "must not be 0")
    stamp, stamp_unit = _stamp(entry)
    is_rotation = isinstance(entry.data, Part) and entry.data.group.is_rotation
    source = Source(
        column=name if is_rotation else entry.text("column") or name,
        where=parse_conditions(entry.section("where", "{beacon: 6}")),
        scale=scale,
        offset=entry.number("offset", 0.0),
        delay=entry.number("delay", 0.0),
        topic=parse_topic(entry),
        field=entry.text("field"),
        stamp=stamp,
        stamp_unit=stamp_unit,
        valid=entry.limits("valid"),
        qos=entry.choice("qos", ("auto", "best_effort", "reliable", "transient_local"), "auto"),
        placing=parse_placing(entry),
        is_optional=entry.switch("optional", False),
        is_geodetic=bool(spread_keys) and entry.switch("geodetic", False),
        **spreads,
    )
    if isinstance(entry.data, Part):
        return _of_part(entry, entry.data, source)
    if source.is_geodetic:
        entry.fault("geodetic", "is for a vector of east, north and, if it has three parts, up")
    return source


def _of_part(entry: Section, part: Part, source: Source) -> Source:
    group, axis = part.group, part.group.axes[part.index]
    columns: dict[str, Any] = {
        key: f"{getattr(source, key)}_{axis}"
        for key in ("column", "std_column")
        if key in part.shared and getattr(source, key)
    }
    of_whole = part.shared | (set() if source.field else {"field"})
    source = replace(source, group=group, index=part.index, of_whole=frozenset(of_whole), **columns)
    if group.is_rotation:
        for key in ("scale", "offset", "valid", "saturates", "geodetic"):
            if entry.has(key):
                entry.fault(key, "is not for a rotation")
        return replace(source, quaternion_columns=_quaternion_columns(entry, group.name))
    if not source.is_geodetic:
        return source
    if "geodetic" not in part.shared or len(group.parts) not in (2, 3):
        entry.fault("geodetic", "is for a whole vector of east, north and, with three parts, up")
        return source
    if not entry.has("column"):
        source = replace(source, column=GEODETIC[part.index])
    if source.field:
        return source
    has_spread = source.std_field or source.variance_field
    return replace(
        source,
        field=GEODETIC[part.index],
        variance_field=source.variance_field if has_spread else "position_covariance",
        of_whole=source.of_whole - {"field"} | (set() if has_spread else {"variance_field"}),
    )


def _quaternion_columns(entry: Section, name: str) -> tuple[tuple[str, ...], ...]:
    given = entry.raw("column")
    if isinstance(given, list | tuple):
        if len(given) != 4:
            entry.fault("column", f"has {len(given)} names, and a quaternion 4: x, y, z and w")
        return (tuple(map(str, given)),)
    stem = entry.text("column") or name
    prefixes = [f"{stem}_q", f"{stem}_", *["q"] * (given is None)]
    return tuple(tuple(prefix + axis for axis in "xyzw") for prefix in prefixes)


def _stamp(entry: Section) -> tuple[str, str | None]:
    stamp = entry.text("stamp") or "header"
    unit = entry.choice("stamp_unit", list(SECONDS_IN), "") or None
    if stamp in STAMPS:
        if unit:
            entry.fault(
                "stamp_unit", "is for a `stamp` that names a field, as in `stamp: timestamp`"
            )
    elif not unit and (near := difflib.get_close_matches(stamp, STAMPS, 1, 0.75)):
        entry.fault("stamp", f"'{stamp}' is not known; did you mean '{near[0]}'?")
    return stamp, unit
