"""The syntax of a path into a message: `twist.twist.linear.x`, `data[2]`, `position[elbow]`."""

import functools
import re
from typing import NamedTuple

_STEP = re.compile(
    r"""(?P<field>[A-Za-z]\w*)
        (?:\[\s*(?:(?P<number>-?[0-9]{1,9})|'(?P<single>[^']+)'|"(?P<double>[^"]+)"
        |(?P<bare>[^\]\['"\s][^\]\['"]*?))\s*\])?
        (?:\.(?!\Z)|\Z)""",
    re.VERBOSE | re.ASCII,
)
_LONGEST = 1000


class Step(NamedTuple):
    field: str
    entry: int | str | None  # a place in the field's array, or the name of an entry


@functools.lru_cache(maxsize=1024)
def parse_path(text: str) -> tuple[Step, ...]:
    """Raises ValueError, which says where the path goes wrong."""
    text, steps, at = text.strip(), list[Step](), 0
    while at < len(text) or not steps:
        found = _STEP.match(text, at) if len(text) <= _LONGEST else None
        if found is None:
            raise ValueError(
                f"'{text[:80]}' is no field path from '{text[at : at + 20]}' on; write it like "
                "twist.twist.linear.x, data[2] or position[elbow]"
            )
        name = found["single"] or found["double"] or found["bare"]
        steps.append(Step(found["field"], int(found["number"]) if found["number"] else name))
        at = found.end()
    return tuple(steps)
