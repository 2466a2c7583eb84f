"""Where an input or a reading comes from."""

import difflib
from collections.abc import Sequence

from mhe_ros.config.conditions import parse_conditions
from mhe_ros.config.field_path import parse_path
from mhe_ros.config.records import SECONDS_IN, Source
from mhe_ros.document.section import Section
from mhe_ros.publications.base import parse_topic

STAMPS = ("header", "receive")


def parse_source(entry: Section, name: str, spread_keys: Sequence[str]) -> Source:
    spreads = {key: entry.text(key) for key in spread_keys}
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
    return Source(
        column=entry.text("column") or name,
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
        **spreads,
    )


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
