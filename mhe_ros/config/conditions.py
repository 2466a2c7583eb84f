"""`where`: which rows or messages are a source's."""

import math
from typing import Any

from mhe_ros.document.range import Range
from mhe_ros.document.section import Section, as_number

# One of these values, or a number within limits.
Condition = tuple[float | str, ...] | Range


def parse_conditions(section: Section) -> dict[str, Condition]:
    conditions: dict[str, Condition] = {}
    for key, given in section.data.items():
        section.allow([key])
        if isinstance(given, dict) and given:
            conditions[str(key)] = section.section(key).range("min", "max")
            continue
        values = [
            _value(entry) for entry in (given if isinstance(given, list | tuple) else [given])
        ]
        if values and None not in values:
            conditions[str(key)] = tuple(value for value in values if value is not None)
        else:
            section.fault(key, "expected a number or text, a list of them, or {min: …, max: …}")
    return conditions


def _value(given: Any) -> float | str | None:
    if isinstance(given, str):
        return given
    number = float(given) if isinstance(given, bool) else as_number(given)
    return number if math.isfinite(number) else None


def example_of(condition: Condition) -> float | str:
    """A value that meets it."""
    if isinstance(condition, Range):
        return min(max(0.0, condition.min), condition.max)
    return condition[0]


def in_words(conditions: dict[str, Condition]) -> str:
    return " and ".join(
        f"{key} is from {c.min:g} to {c.max:g}"
        if isinstance(c, Range)
        else f"{key} is " + " or ".join(v if isinstance(v, str) else f"{v:g}" for v in c)
        for key, c in conditions.items()
    )
