"""The numbers of a table, by column and with their times."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mhe_ros.errors import DataError
from mhe_ros.jit.views import Vector
from mhe_ros.logs.tables.cells import NumberColumn, require_clear_marks
from mhe_ros.logs.tables.table import Table
from mhe_ros.logs.tables.time_column import TimeColumn, find_time_column

logger = logging.getLogger("mhe_ros")


class Timing(NamedTuple):
    """The configuration's `time`, `time_unit` and `period`."""

    column: str | None = None
    unit: str | None = None
    period: float | None = None


class Block(NamedTuple):
    times: Vector
    numbers: Mapping[int, Vector]  # by the column's place
    rows: Sequence[Sequence[str]]


def read_blocks(table: Table, places: Sequence[int], timing: Timing) -> Iterator[Block]:
    """The table's rows in the file's order. Faults of the whole file are raised at its end."""
    path, time = table.path, _time_column(table, places, timing)
    columns = {place: NumberColumn(table, place) for place in places}
    count, newest, first_late, has_checked_unit = 0, -math.inf, 0, False
    for lines, rows in table.chunks():
        numbers = {p: column.parse([r[p] for r in rows], lines) for p, column in columns.items()}
        if time is None:
            assert timing.period
            times: Vector = timing.period * np.arange(count, count + len(rows), dtype=np.float64)
        else:
            times = time.parse(rows, lines)
            if np.isnan(times).any():
                for at in np.flatnonzero(np.isnan(times)):
                    if any(not math.isnan(values[at]) for values in numbers.values()):
                        raise time.numbers.error(lines[at], "the row has values and no time")
                kept = np.flatnonzero(~np.isnan(times))
                times, numbers = times[kept], {p: values[kept] for p, values in numbers.items()}
                rows, lines = [rows[at] for at in kept], [lines[at] for at in kept]
            if not time.unit and timing.period and not has_checked_unit and len(times) > 2:
                has_checked_unit = True
                _require_seconds(time, times, timing.period, lines[1])
        if not len(times):
            continue
        is_late = times < np.maximum.accumulate(np.concatenate([[newest], times[:-1]]))
        if not first_late and is_late.any():
            first_late = lines[int(is_late.argmax())]
        count, newest = count + len(times), max(newest, times.max())
        yield Block(times, numbers, rows)
    require_clear_marks([*columns.values(), *([time.numbers] if time else [])], table.delimiter)
    if not count:
        header = f"a header in line {table.header_line}, and " * bool(table.header_line)
        raise DataError(f"{path} has {header}no rows" + " after it" * bool(header))
    if first_late:
        logger.warning(
            "%s: rows are out of order, first in %s %d. They are used in time order.",
            *(path, table.row_word, first_late),
        )


def _time_column(table: Table, taken: Sequence[int], timing: Timing) -> TimeColumn | None:
    place = find_time_column(table, timing.column, taken, timing.period)
    if place is not None:
        return TimeColumn(table, place, timing.unit)
    start = f"{table.origin}: there is no time column"
    if timing.column:
        raise DataError(f"{start} '{timing.column}'; {table.hint(timing.column)}")
    if not timing.period:
        raise DataError(
            f"{start} among {', '.join(table.names[:30])}. Name it with `time`, or give the "
            "`period` of the rows"
        )
    logger.warning(
        "%s, so rows are taken to be `period` = %g s apart. `time` can name one.",
        *(start, timing.period),
    )
    return None


def _require_seconds(time: TimeColumn, times: Vector, period: float, line: int) -> None:
    steps = np.diff(np.unique(times))
    step = float(np.median(steps)) if steps.size else period
    for unit, factor in (("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if 0.2 < step / period / factor < 5:
            raise time.numbers.error(
                line,
                f"times step by {step:g}, and `period` is {period:g} s. Say which unit they have, "
                f"with `time_unit: {unit}` or `time_unit: s`",
            )
