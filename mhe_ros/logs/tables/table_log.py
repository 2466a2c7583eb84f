"""A table as messages, in time order."""

import heapq
import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mhe_ros.config.conditions import Condition, in_words
from mhe_ros.config.mounts import ALONG, Mount
from mhe_ros.config.records import Config, Input, Measurement, Source
from mhe_ros.config.topics import topic_of
from mhe_ros.document.range import Range
from mhe_ros.document.section import as_number
from mhe_ros.errors import DataError
from mhe_ros.logs.base import Series, series_of
from mhe_ros.logs.tables.cells import is_missing, is_number
from mhe_ros.logs.tables.opening import open_table
from mhe_ros.logs.tables.spool import Spool
from mhe_ros.logs.tables.time_column import TIME_NAMES, find_time_column
from mhe_ros.logs.tables.timed_rows import Block, Timing, read_blocks
from mhe_ros.rotations import from_vectors, scipy_rotation, vectors_of
from mhe_ros.stream.message import Message, rows_with_values
from mhe_ros.stream.senders_word import WIDEST, least_std
from mhe_ros.stream.static_frames import StaticFrames


@dataclass(frozen=True)
class _Tap:
    """Where one signal lies in the table, and in a row of the spool."""

    signal: Input | Measurement
    slot: int
    places: tuple[int, ...]  # one, or the four of a quaternion
    std_place: int | None
    conditions: dict[int, Condition]


class TableLog:
    """A row is a sample if the file has a column of readings, even where its cells are empty."""

    has_frames = False

    def __init__(self, path: Path, config: Config) -> None:
        self.path, self._config = path, config
        wanted = [
            name for signal in config.sourced for names in _spellings(signal) for name in names
        ]
        self._table = open_table(path, [*wanted, *([config.time] if config.time else TIME_NAMES)])
        sourced = {id(signal) for signal in config.sourced}
        taps = (self._tap(s, slot) for slot, s in enumerate(config.signals, 2) if id(s) in sourced)
        self._taps = [tap for tap in taps if tap]
        self.provides = {id(tap.signal) for tap in self._taps}
        self.unseen = {tap.signal.name: self._why_unseen(tap) for tap in self._taps}
        # A row: time, whether it is a sample, inputs, readings, stds.
        self._width = 2 + len(config.signals) + len(config.measurements)
        self._spools: defaultdict[float, Spool] = defaultdict(lambda: Spool(self._width))

    @staticmethod
    def recognises(path: Path) -> bool:
        """Any file may be text, so this format is asked last."""
        return True

    @staticmethod
    def survey(path: Path) -> list[Series]:
        table = open_table(path, TIME_NAMES)
        rows = [row for _, chunk in itertools.islice(table.chunks(), 4) for row in chunk]
        guess = "1" if table.names[0] == "1" and len(table.names) > 1 and _rises(rows) else None
        time = find_time_column(table, guess)
        places = [
            place
            for place, name in enumerate(table.names)
            if name
            and place != time
            and all(is_number(r[place]) or is_missing(r[place]) for r in rows)
        ]
        blocks = list(
            itertools.islice(
                read_blocks(table, places, Timing(guess, period=1.0 if time is None else None)), 4
            )
        )
        times = np.concatenate([block.times for block in blocks])
        return [
            series_of(
                {"column": table.names[p]},
                times,
                np.concatenate([b.numbers[p] for b in blocks]),
                guess,
            )
            for p in places
        ]

    def lack(self, signal: Input | Measurement) -> str:
        names, table = _spellings(signal)[0], self._table
        column = next((name for name in names if table.find(name) is None), names[0])
        return f"{table.origin} has no column '{column}' ({table.hint(column)})"

    def load(self, frames: StaticFrames) -> int:
        """Read and check the whole file, and return the number of messages."""
        places = [place for tap in self._taps for place in (*tap.places, tap.std_place)]
        places += [p for tap in self._taps for p, c in tap.conditions.items() if _is_numeric(c)]
        timing = Timing(self._config.time, self._config.time_unit, self._config.period)
        delays = {tap.signal.source.delay for tap in self._taps}
        for block in read_blocks(self._table, [p for p in places if p is not None], timing):
            for delay in sorted(delays):
                self._spools[delay].add(self._rows(block, delay))
        return sum(spool.count for spool in self._spools.values())

    def messages(self, drop: Callable[[str, str], None]) -> Iterator[Message]:
        """`drop` is for logs that can meet a bad message this late."""
        streams = [self._messages(spool) for spool in self._spools.values()]
        return streams[0] if len(streams) == 1 else heapq.merge(*streams, key=lambda m: m.t)

    def _tap(self, signal: Input | Measurement, slot: int) -> _Tap | None:
        for names in _spellings(signal):
            found = (self._table.find(name) for name in names)
            if len(places := tuple(place for place in found if place is not None)) == len(names):
                break
        else:
            return None
        source = signal.source
        if source.placing:
            places = self._places_to_turn(signal, places)
        return _Tap(
            signal,
            slot,
            places,
            self._require(source.std_column, signal) if source.std_column else None,
            {self._require(name, signal): value for name, value in source.where.items()},
        )

    def _places_to_turn(self, signal: Input | Measurement, own: tuple[int, ...]) -> tuple[int, ...]:
        """Those of the whole vector, which a `mount` mixes."""
        source, placing = signal.source, signal.source.placing
        assert placing and source.group
        needs_messages = (
            placing.is_relative or placing.is_differential or placing.is_without_gravity
        )
        if (
            placing.mount is None
            or needs_messages
            or (source.std_column and placing.mount != Mount())
        ):
            raise DataError(
                f"{self.path}: '{source.group.name}' is from a table, for which a `mount` has to "
                "be {xyz: […], rpy: […]}, with no `relative`, `differential`, `without_gravity` "
                "or `std_column`"
            )
        if source.quaternion_columns or source.is_geodetic or placing.mount.quaternion[3] == 1:
            return own
        parts = [s for s in self._config.signals if s.source.group is source.group]
        if len(parts) != 3:
            raise DataError(f"{self.path}: to be turned, '{source.group.name}' needs three parts")
        return tuple(self._require(part.source.column, signal) for part in parts)

    def _require(self, name: str, signal: Input | Measurement) -> int:
        place = self._table.find(name)
        if place is None:
            raise DataError(
                f"{self._table.origin}: '{signal.name}' needs a column '{name}'; "
                + self._table.hint(name)
            )
        return place

    def _why_unseen(self, tap: _Tap) -> str:
        where = f" where {in_words(tap.signal.source.where)}" if tap.conditions else ""
        return f"column '{self._table.names[tap.places[0]]}' of {self.path} has no number{where}"

    def _rows(self, block: Block, delay: float) -> NDArray[Any]:
        rows = np.full((len(block.times), self._width), np.nan)
        rows[:, 0], rows[:, 1] = block.times - delay, 0
        # PlotJuggler writes a row for each message of any topic, also of those that are not used.
        # And with a `rate`, a row of inputs gets its estimate without being a sample.
        is_sparse = "__time" in self._table.names or self._config.rate
        for tap in [tap for tap in self._taps if tap.signal.source.delay == delay]:
            source, selected = tap.signal.source, _selected(block, tap)
            raw = _raw_values(source, np.column_stack([block.numbers[p] for p in tap.places]))
            with np.errstate(over="ignore"):
                values = source.scale * raw + source.offset
            values[(values < source.valid.min) | (values > source.valid.max)] = np.inf
            rows[selected, tap.slot] = values[selected]
            has_value = selected & ~np.isnan(values)
            if has_value.any():
                self.unseen.pop(tap.signal.name, None)
            if isinstance(tap.signal, Measurement):
                rows[has_value if is_sparse else selected, 1] = 1
                if tap.std_place is not None:
                    stds = source.std_scale * block.numbers[tap.std_place]
                    known = selected & (stds > least_std(tap.signal.std))
                    rows[known, tap.slot + len(self._config.measurements)] = stds[known].clip(
                        0, WIDEST
                    )
        return rows[(rows[:, 1] == 1) | ~np.isnan(rows[:, 2:]).all(axis=1)]

    def _messages(self, spool: Spool) -> Iterator[Message]:
        label, nu = self.path.name, len(self._config.inputs)
        for block in spool.blocks():
            inputs, readings, stds = np.split(block[:, 2:], [nu, len(self._config.signals)], axis=1)
            has_inputs, has_stds = rows_with_values(inputs), rows_with_values(stds)
            for k, (t, is_sample) in enumerate(block[:, :2].tolist()):
                yield Message(
                    label,
                    t,
                    inputs[k] if has_inputs[k] else None,
                    readings[k] if is_sample else None,
                    stds[k] if has_stds[k] else None,
                )


def _rises(rows: list[list[str]]) -> bool:
    """Whether the first column may be a time: dates, or numbers that rise fairly evenly."""
    if not all(is_number(row[0]) for row in rows):
        return not any(is_number(row[0]) or is_missing(row[0]) for row in rows)
    steps = np.diff([as_number(row[0].replace(",", ".")) for row in rows])
    return len(steps) > 2 and bool(steps.min() > 0 and steps.std() < steps.mean())


def _raw_values(source: Source, cells: NDArray[Any]) -> NDArray[Any]:
    placing = source.placing
    turn = (
        scipy_rotation().from_quat(placing.mount.quaternion) if placing and placing.mount else None
    )
    if source.quaternion_columns:
        vectors = vectors_of(cells)
        if turn is not None and (known := np.isfinite(vectors).all(axis=1)).any():
            vectors[known] = (from_vectors(vectors[known]) * turn.inv()).as_rotvec()
        return vectors[:, source.index]
    if placing is None or turn is None or source.is_geodetic:
        return cells[:, 0]
    row = turn.as_matrix()[placing.axes[source.index]]
    if not np.abs(row) @ placing.used > ALONG:
        return cells[:, 0] * np.nan
    return (
        cells[:, 0]
        if cells.shape[1] == 1
        else cells[:, np.abs(row) > 1e-9] @ row[np.abs(row) > 1e-9]
    )


def _spellings(signal: Input | Measurement) -> list[tuple[str, ...]]:
    """The columns' names, and those that PlotJuggler gives to the signal's topic and field."""
    source, topic = signal.source, topic_of(signal)
    path = (source.field or "data").replace(".", "/")
    by_entry_name = re.sub(r"(\w+)\[['\"]?([^\]\d'\"][^\]'\"]*)['\"]?\]", r"\2/\1", path)
    stems = [f"{topic}/{path}", f"{topic}/{by_entry_name}"] if source.topic else []
    if source.quaternion_columns:
        return [*source.quaternion_columns, *(tuple(f"{s}/{a}" for a in "xyzw") for s in stems)]
    if source.group and "field" in source.of_whole:
        ends = f"/{source.group.axes[source.index]}", f"[{source.index}]"
        stems = [stem + end for stem in stems for end in ends]
    return [(name,) for name in (source.column, *stems)]


def _is_numeric(condition: Condition) -> bool:
    return isinstance(condition, Range) or all(isinstance(value, float) for value in condition)


def _selected(block: Block, tap: _Tap) -> NDArray[Any]:
    selected = np.ones(len(block.times), bool)
    for place, wanted in tap.conditions.items():
        if isinstance(wanted, Range):
            selected &= (wanted.min <= block.numbers[place]) & (block.numbers[place] <= wanted.max)
        elif _is_numeric(wanted):
            selected &= np.isin(block.numbers[place], wanted)
        else:
            numbers = {as_number(value) for value in wanted}
            cells = (row[place].strip() for row in block.rows)
            selected &= [c in wanted or any(as_number(c) == n for n in numbers) for c in cells]
    return selected
