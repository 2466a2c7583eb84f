"""Typed access to one mapping of the configuration, which collects faults and goes on."""

import math
import numbers
import reprlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mhe_ros.document.range import Range
from mhe_ros.document.yaml_file import NUMBER
from mhe_ros.errors import ConfigError, suggest
from mhe_ros.jit.views import Matrix

_MOST_FAULTS_SHOWN = 30
_LARGEST = 1e50


def as_number(value: Any) -> float:
    """NaN unless it is a number, or text that reads as one."""
    if isinstance(value, str):
        text = value.strip()
        is_number = NUMBER.match(text) or text.lstrip("+-") == "inf"
        return float(text.replace("_", "")) if is_number else math.nan
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.nan


class Section:
    """Every key that is asked for counts as known. `finish` reports the others."""

    def __init__(
        self, data: Any, origin: str, path: str = "", parent: "Section | None" = None
    ) -> None:
        self.origin, self.path = origin, path
        self.faults: list[str] = parent.faults if parent else []
        self._sections: list[Section] = parent._sections if parent else []
        self._sections.append(self)
        self._known: list[str] = []
        self._line: int | None = None
        self.data: Mapping[Any, Any] = data if isinstance(data, Mapping) else {}
        self._is_malformed = data is not None and not isinstance(data, Mapping)
        if self._is_malformed and parent is None:
            raise ConfigError(f"{origin}: expected keys such as `model:`, found {_show(data)}")

    def has(self, key: str) -> bool:
        self._known.append(key)
        return self.data.get(key) is not None

    def raw(self, key: str) -> Any:
        return self.data[key] if self.has(key) else None

    def fault(self, key: Any, problem: str) -> None:
        line = self._line_of(key)
        place = f"{self.origin}, line {line}" if line else self.origin
        self.faults.append(f"{place}: {self._path_of(key)}: {problem}")

    def require(self, key: str, meaning: str) -> None:
        if not self.has(key) and not self._is_malformed:
            self.fault(key, f"missing; give {meaning}")

    def section(self, key: str, example: str = "{key: value}") -> "Section":
        child = Section(self.raw(key), self.origin, self._path_of(key), self)
        child._line = self._line_of(key)
        if child._is_malformed:
            self.fault(key, f"expected a mapping like {example}, found {_show(self.data[key])}")
        return child

    def sections(self, key: str, example: str) -> list["Section"]:
        """The entries of a list of mappings."""
        entries = self.raw(key) or []
        if not isinstance(entries, list | tuple) or not all(hasattr(e, "keys") for e in entries):
            self.fault(key, f"expected a list like {example}, found {_show(entries)}")
            return []
        path = self._path_of(key)
        children = [Section(e, self.origin, f"{path}[{i}]", self) for i, e in enumerate(entries)]
        for child in children:
            child._line = self._line_of(key)
        return children

    def number(
        self,
        key: str,
        default: float,
        least: float = -math.inf,
        positive: bool = False,
        infinite: bool = False,
    ) -> float:
        if not self.has(key):
            return default
        found = self.data[key]
        value = as_number(found)
        if math.isnan(value):
            has_comma = isinstance(found, str) and "," in found
            hint = "; write decimals with a point" * has_comma
            self.fault(key, f"expected a number, found {_show(found)}{hint}")
        elif abs(value) > _LARGEST and not infinite:
            self.fault(key, f"expected a number between -1e50 and 1e50, found {found}")
        elif value < least or (positive and value <= 0):
            self.fault(
                key, f"must be {'above 0' if positive else f'at least {least:g}'}, not {found}"
            )
        else:
            return value
        return default

    def integer(self, key: str, default: int, least: int, most: int) -> int:
        value = self.number(key, default)
        if value != int(value) or not least <= value <= most:
            self.fault(key, f"expected a whole number from {least} to {most}, found {value:g}")
            return default
        return int(value)

    def range(self, lower_key: str, upper_key: str) -> Range:
        lower = self.number(lower_key, -math.inf, infinite=True)
        upper = self.number(upper_key, math.inf, infinite=True)
        if lower > upper or lower > _LARGEST or upper < -_LARGEST:
            self.fault(lower_key, f"no value lies between {lower:g} and {upper_key} {upper:g}")
            return Range()
        return Range(lower, upper)

    def limits(self, key: str) -> Range:
        """`[LOW, HIGH]`, of which either may be null."""
        pair = self.raw(key)
        if pair is None:
            return Range()
        ends = [math.nan]
        if _has_length(pair, 2):
            free = (-math.inf, math.inf)
            ends = [f if end is None else as_number(end) for end, f in zip(pair, free, strict=True)]
        if any(map(math.isnan, ends)):
            self.fault(key, f"expected [LOW, HIGH], with null for no limit, found {_show(pair)}")
        elif ends[0] >= ends[1]:
            self.fault(key, f"the low limit {ends[0]:g} must be below the high one, {ends[1]:g}")
        else:
            return Range(*ends)
        return Range()

    def switch(self, key: str, default: bool) -> bool:
        value = self.raw(key)
        if value is not None and not isinstance(value, bool):
            self.fault(key, f"expected true or false, found {_show(value)}")
        return value if isinstance(value, bool) else default

    def text(self, key: str) -> str | None:
        value = self.raw(key)
        if value is None:
            return None
        if isinstance(value, str | int) and not isinstance(value, bool) and str(value).strip():
            return str(value).strip()
        self.fault(key, f"expected text, found {_show(value)}")
        return None

    def choice(self, key: str, choices: Sequence[str], default: str) -> str:
        value = self.text(key)
        if value is None or value in choices:
            return value or default
        self.fault(key, f"'{value}' is not known; {suggest(value, choices)}")
        return default

    def matrix(self, key: str, names: Sequence[str]) -> Matrix | None:
        """A square matrix with a row for each name."""
        rows, size = self.raw(key), len(names)
        if rows is None:
            return None
        shape = f"expected {size} rows of {size} numbers, for {', '.join(names)}"
        if not _has_length(rows, size) or not all(_has_length(row, size) for row in rows):
            self.fault(key, f"{shape}; found {_show(rows)}")
            return None
        matrix = np.array([[as_number(v) for v in row] for row in rows]).reshape(size, size)
        for i, j in np.argwhere(~(np.abs(matrix) < _LARGEST**2))[:1]:
            self.fault(key, f"{shape}; row {i + 1} has {_show(rows[i][j])}")
            return None
        return matrix

    def allow(self, keys: Iterable[str]) -> None:
        self._known.extend(keys)

    def finish(self) -> None:
        """Raise one error with every fault of the whole configuration, unknown keys first."""
        found_before = len(self.faults)
        for section in self._sections:
            known = dict.fromkeys(section._known)
            for key in section.data:
                if key not in known and len(self.faults) - found_before <= _MOST_FAULTS_SHOWN:
                    section.fault(key, f"unknown {section._noun()}; {suggest(key, known)}")
        faults = list(dict.fromkeys(self.faults[found_before:] + self.faults[:found_before]))
        if len(faults) > _MOST_FAULTS_SHOWN:
            faults[_MOST_FAULTS_SHOWN:] = ["and more"]
        if faults:
            raise ConfigError("\n".join(faults))

    def _noun(self) -> str:
        lists_names = (
            "states",
            "algebraics",
            "parameters",
            "disturbances",
            "inputs",
            "measurements",
        )
        return "name" if self.path in lists_names else "key"

    def _line_of(self, key: Any) -> int | None:
        line: int | None = getattr(self.data, "lines", {}).get(key, self._line)
        return line

    def _path_of(self, key: Any) -> str:
        path = getattr(self.data, "owners", {}).get(key, self.path)
        return f"{path}.{key}" if path else str(key)


def _has_length(value: Any, length: int) -> bool:
    is_list = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
    return is_list and len(value) == length


class _Brief(reprlib.Repr):
    """Aliases can make a small file describe a huge value, so none is ever printed whole."""

    def repr1(self, x: Any, level: int) -> str:
        return super().repr1(dict(x) if isinstance(x, Mapping) else x, level)


def _show(value: Any) -> str:
    brief = _Brief()
    brief.maxlevel, brief.maxstring = 2, 60
    return brief.repr(value)
