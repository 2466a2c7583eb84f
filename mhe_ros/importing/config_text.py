"""A configuration as short YAML, with comments."""

import math
from collections.abc import Mapping
from typing import Any

import yaml

_WIDTH = 100


def comment(text: str, indent: str = "") -> str:
    """A name in it cannot begin a new line."""
    return f"{indent}# " + "".join(c if c.isprintable() else "?" for c in text)


def entry(key: str, value: Any, indent: str = "", remark: str = "") -> str:
    """On one line if it fits, and else a mapping with a line for each of its keys."""
    line = f"{indent}{key}: {flow(value)}" + comment(remark, "  ") * bool(remark)
    if len(line) <= _WIDTH or not isinstance(value, Mapping):
        return line
    head = f"{indent}{key}:" + comment(remark, "  ") * bool(remark)
    return "\n".join([head, *(entry(name, part, indent + "  ") for name, part in value.items())])


def flow(value: Any) -> str:
    text = yaml.safe_dump([_plain(value)], default_flow_style=True, sort_keys=False, width=math.inf)
    return text.strip()[1:-1]


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 1e9 else float(f"{value:.12g}")
    return value
