"""One signal's way out of a message."""

import contextlib
import math
from typing import Any

from mhe_ros.config.conditions import Condition
from mhe_ros.config.field_path import Step, parse_path
from mhe_ros.config.records import Config, Input, Measurement, Source
from mhe_ros.document.range import Range
from mhe_ros.errors import DataError, suggest
from mhe_ros.rotations import QUATERNION_PARTS, vector_of
from mhe_ros.stream.fields import (
    NoEntry,
    entry_names,
    field_names,
    follow,
    is_array,
    number_at,
    numeric_paths,
)
from mhe_ros.stream.senders_word import Word, word_on

Path = tuple[Step, ...]


class Tap:
    def __init__(
        self, config: Config, signal: Input | Measurement, is_sample: bool, example: Any
    ) -> None:
        self.signal, self.source, self.is_input = signal, signal.source, isinstance(signal, Input)
        self.place = [
            s.name for s in (config.inputs if self.is_input else config.measurements)
        ].index(signal.name)
        source = signal.source
        self.conditions = [(parse_path(key), value) for key, value in source.where.items()]
        self.names_in_sample: list[str] = []
        self.word: Word | None = None
        self.has_variance = False
        if is_sample and not (source.field or "").startswith("values["):
            self.names_in_sample = names_in_sample(signal)
            return
        if not source.field and "data" not in field_names(example):
            paths = list(numeric_paths(example))
            raise DataError(f"'{signal.name}' needs a `field`; {suggest(signal.name, paths)}")
        try:
            self._paths, self._spread = value_paths(source, example), spread_path(source, example)
        except DataError as error:
            raise DataError(f"for '{signal.name}', {error}") from None
        self.word = word_on(example, self._paths[0], self._spread)
        self.has_variance = bool(source.variance_field)

    def selected_entry(self, message: Any) -> str | None:
        """The entry that `where` picks, or an empty name. None if it is not met."""
        entry: str | None = ""
        for path, wanted in self.conditions:
            found = follow(message, path)
            if is_array(found) and not isinstance(wanted, Range) and isinstance(wanted[0], str):
                if (entry := next((str(w) for w in wanted if w in list(found)), None)) is None:
                    return None
            elif not _meets(found, wanted):
                return None
        return entry

    def read(self, message: Any) -> tuple[float, float] | None:
        """The raw value and its std, or None if the message is not about this signal."""
        if (entry := self.selected_entry(message) if self.conditions else "") is None:
            return None
        if self.names_in_sample:
            try:
                places = [message.names.index(name) for name in self.names_in_sample]
            except ValueError:
                return None
            at = places[self.source.index if len(places) > 1 else 0]
            value = self._value([float(message.values[place]) for place in places])
            return value, message.std[at] if len(message.std) else math.nan
        value = self._value([number_at(message, _at_entry(path, entry)) for path in self._paths])
        if self._spread is None:
            return value, math.nan
        spread = number_at(message, _at_entry(self._spread, entry))
        return value, math.sqrt(spread) if self.has_variance and spread > 0 else spread

    def places_in(self, mirror: Any) -> tuple[Any, Any] | None:
        """What `read` takes the value and the spread from, in a message that has a stand-in for
        each number. Raises TypeError if it is not just those two, whatever the numbers are."""
        found = [follow(mirror, path) for path, _ in self.conditions]
        if not all(isinstance(text, str) for f in found for text in (f if is_array(f) else [f])):
            raise TypeError
        if self.source.group and self.source.group.is_rotation:
            raise TypeError
        if (entry := self.selected_entry(mirror)) is None:
            return None
        if self.names_in_sample:
            if self.names_in_sample[0] not in mirror.names:
                return None
            at = mirror.names.index(self.names_in_sample[0])
            return mirror.values[at], mirror.std[at] if len(mirror.std) else None
        spread = self._spread and follow(mirror, _at_entry(self._spread, entry))
        return follow(mirror, _at_entry(self._paths[0], entry)), spread

    def _value(self, numbers: list[float]) -> float:
        return numbers[0] if len(numbers) == 1 else vector_of(numbers)[self.source.index]


def _at_entry(path: Path, entry: str) -> Path:
    """`where: {name: elbow}` also picks the entry of the array that the path leads to."""
    if not entry or path[-1].entry is not None:
        return path
    return (*path[:-1], Step(path[-1].field, entry))


def _meets(found: Any, condition: Condition) -> bool:
    if not isinstance(condition, Range):
        return any(_equals(found, wanted) for wanted in condition)
    try:
        return condition.min <= float(found) <= condition.max
    except (TypeError, ValueError):
        return False


def _equals(found: Any, wanted: float | str) -> bool:
    if isinstance(found, str):
        return found == (wanted if isinstance(wanted, str) else f"{wanted:.15g}")
    try:
        return math.isclose(float(found), float(wanted), rel_tol=1e-7)  # The field may be float32.
    except (TypeError, ValueError):
        return False


def names_in_sample(signal: Input | Measurement) -> list[str]:
    source = signal.source
    if not (source.group and "field" in source.of_whole):
        return [source.field or signal.name]
    ends = QUATERNION_PARTS if source.group.is_rotation else [source.group.axes[source.index]]
    return [f"{source.field or source.group.name}_{end}" for end in ends]


def value_paths(source: Source, example: Any) -> list[Path]:
    """To the value, or to the four of a quaternion. From an entry of an array, a whole goes on."""
    path = parse_path(source.field or "data")
    if not (source.group and "field" in source.of_whole):
        return [path]
    is_rotation, (field, entry) = source.group.is_rotation, path[-1]
    parts = list(enumerate("xyzw" if is_rotation else source.group.axes))
    parts = parts if is_rotation else [parts[source.index]]
    found = None
    with contextlib.suppress(NoEntry):
        found = follow(example, path)
    if entry is None and is_array(found):  # A joint's name, if the axes are those.
        names = entry_names(follow(example, path[:-1]), found)
        return [(*path[:-1], Step(field, axis if axis in names else i)) for i, axis in parts]
    if isinstance(entry, int) and not field_names(found):
        return [(*path[:-1], Step(field, entry + i)) for i, _ in parts]
    return [
        (*path, Step("xyz"[i] if axis.isdigit() and i < 3 else axis, None)) for i, axis in parts
    ]


def spread_path(source: Source, example: Any) -> Path | None:
    """For a whole, a covariance gives its diagonal, and a vector its parts."""
    key = "std_field" if source.std_field else "variance_field"
    if not (given := getattr(source, key)):
        return None
    path = parse_path(given)
    if not (source.group and key in source.of_whole):
        return path
    found = follow(example, (*path[:-1], Step(path[-1].field, None)))
    if not is_array(found):
        return (*path, Step(source.group.axes[source.index], None)) if field_names(found) else path
    (field, entry), side = path[-1], math.isqrt(len(found))
    stride = side + 1 if side**2 == len(found) != len(source.group.axes) else 1
    is_second_half = side == 6 and (source.field or "").endswith(("orientation", "angular"))
    first = entry if isinstance(entry, int) else 3 * stride * is_second_half
    return (*path[:-1], Step(field, first + stride * source.index))
