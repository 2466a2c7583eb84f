"""The time column of a table, in seconds."""

import datetime
import functools
import logging
import re
from collections.abc import Sequence

import numpy as np

from mhe_ros.config.records import SECONDS_IN
from mhe_ros.document.section import as_number
from mhe_ros.errors import DataError
from mhe_ros.jit.views import Vector
from mhe_ros.logs.tables.cells import NumberColumn, is_missing, is_number
from mhe_ros.logs.tables.table import Table, folded, split_unit

logger = logging.getLogger("mhe_ros")

TIME_NAMES = (
    *("__time", "time", "timestamp", "stamp", "datetime", "date/time", "elapsed", "seconds", "t"),
    *(f"{name}_{unit}" for name in ("time", "timestamp", "stamp", "t") for unit in SECONDS_IN),
    *("time_sec", "elapsed time", "date"),
)
_PLAINLY_TIME = re.compile("time|stamp|date|elapsed|seconds", re.IGNORECASE)
_UNITS = {
    spelling: unit
    for unit, spellings in {
        "ns": "ns nsec nanoseconds",
        "us": "us μs usec microseconds",
        "ms": "ms msec millis milliseconds",
        "s": "s sec secs second seconds",
        "min": "min mins minute minutes",
        "h": "h hr hrs hour hours",
    }.items()
    for spelling in spellings.split()
}
# Since 1970, in the years from 1973 to 2286.
_EPOCHS = ((1e17, "ns"), (1e14, "us"), (1e11, "ms"))
_DATE_TIME = re.compile(
    r"""(?:(?P<a>\d{1,4})(?P<mark>[-/.])(?P<b>\d{1,2})[-/.](?P<c>\d{1,4})(?:[T ,_]+|\Z))?
        (?:(?P<h>\d{1,2}):(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?\s*(?P<half>[AP]M)?)?
        \s*(?:Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<zh>\d\d):?(?P<zm>\d\d)?)?""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)


def find_time_column(
    table: Table, name: str | None, taken: Sequence[int] = (), period: float | None = None
) -> int | None:
    """`taken` are the columns of signals: a temperature `T` is no time."""
    if name:
        return table.find(name)
    for place in map(table.find, TIME_NAMES):
        if place is None or place in taken:
            continue
        header = table.names[place]
        if _PLAINLY_TIME.search(header) or header.startswith("__index"):
            return place
        if doubt := _doubt(table, place, period):
            logger.warning("%s: '%s' is not taken as the time, as %s.", table.path, header, doubt)
            continue
        logger.info("%s: '%s' is taken as the time. `time` can name another.", table.path, header)
        return place
    return None


def _doubt(table: Table, place: int, period: float | None) -> str:
    """Short names such as `T`, `Ts` and `Tmin` are as often those of temperatures."""
    name, unit = split_unit(table.names[place])
    if unit and folded(unit) not in _UNITS:
        return f"{unit} is no unit of time"
    _, rows = next(table.chunks(), ([], []))
    cells = [row[place].strip().replace(",", ".") for row in rows if is_number(row[place])]
    steps = np.diff([as_number(cell) for cell in cells])
    if unit or name == name.lower() or len(steps) < 3:
        return ""
    if 0.1 < np.mean(steps < 0) < 0.9 or np.mean(steps == 0) > 0.9:
        return "it does not rise"
    usual = float(np.abs(steps[steps != 0]).mean())
    if period and not any(0.5 < usual * factor / period < 2 for factor in (1, 1e-3, 1e-6, 1e-9)):
        return f"it steps by {usual:.3g}, and `period` is {period:g} s"
    return ""


class TimeColumn:
    def __init__(self, table: Table, place: int, unit: str | None) -> None:
        self._table, self._place, name = table, place, table.names[place]
        self.numbers = NumberColumn(table, place)
        hints = (split_unit(name)[1], re.split(r"[_ /]", name)[-1], table.units[place])
        self.unit = unit or next((_UNITS[folded(h)] for h in hints if folded(h) in _UNITS), None)
        self._is_text: bool | None = None
        self._date = table.find("date") if folded(name) != "date" else None
        self._time_of_day = 0.0

    def parse(self, rows: Sequence[Sequence[str]], lines: Sequence[int]) -> Vector:
        """NaN where a row has no time."""
        cells = [row[self._place] for row in rows]
        if self._is_text is None:
            first = next((cell for cell in cells if not is_missing(cell)), None)
            self._is_text = None if first is None else not is_number(first)
        if self._is_text:
            self.unit = "s"
            return np.array([self._date_time(r, n) for r, n in zip(rows, lines, strict=True)])
        times = self.numbers.parse(cells, lines)
        for at in np.flatnonzero(np.abs(times) > 1e19)[:1]:
            raise self.numbers.error(lines[at], f"{cells[at]} is no time")
        if self.unit is None and (known := times[~np.isnan(times)]).size:
            typical = np.median(known)
            self.unit = next((unit for least, unit in _EPOCHS if typical >= least), "")
        factor = SECONDS_IN[self.unit or "s"]
        return times * factor if factor >= 1 else times / round(1 / factor)

    def _text(self, row: Sequence[str]) -> str:
        cell = row[self._place].strip()
        if self._date is not None and ":" in cell[:3]:
            return f"{row[self._date].strip()} {cell}"
        return cell

    def _date_time(self, row: Sequence[str], line: int) -> float:
        text = self._text(row)
        if is_missing(text):
            return np.nan
        try:
            found = _DATE_TIME.fullmatch(text[:100])
            if not found or not (found["a"] or found["s"]):
                raise ValueError
            hour, minute = int(found["h"] or 0), int(found["m"] or 0)
            second = float((found["s"] or "0").replace(",", "."))
            if minute > 59 or second >= 61 or (found["a"] and hour > 24):
                raise ValueError
            if found["half"]:
                hour = hour % 12 + 12 * (found["half"].upper() == "PM")
            zone = 3600 * int(found["zh"] or 0) + 60 * int(found["zm"] or 0)
            whole = 3600 * hour + 60 * minute + (zone if found["sign"] == "-" else -zone)
            if found["a"]:
                return 86400 * self._days(found, line) + whole + second
        except DataError:
            raise
        except ValueError:
            raise self.numbers.error(
                line, f"'{text[:60]}' is no time; write seconds, or like 2025-01-31 14:05:00.25"
            ) from None
        if whole < self._time_of_day - 43200:
            raise self.numbers.error(line, f"'{text}' may be on the next day; add a `date` column")
        self._time_of_day = whole
        return whole + second

    def _days(self, found: re.Match[str], line: int) -> int:
        year, month, day = (int(found[part]) for part in "abc")
        if len(found["a"]) < 4:
            if len(found["c"]) < 4:
                raise ValueError
            year, day = day, year
            if found["mark"] != "." and not self._is_day_first(line):
                day, month = month, day
        return (datetime.date(year, month, day) - datetime.date(1970, 1, 1)).days

    def _is_day_first(self, line: int) -> bool:
        firsts, seconds = self._date_parts
        if max(firsts) <= 12 and max(seconds) <= 12 and len(firsts) * len(seconds) > 1:
            raise self.numbers.error(
                line, "the dates may be day/month or month/day; write them like 2025-01-31"
            )
        return max(firsts) > 12

    @functools.cached_property
    def _date_parts(self) -> tuple[set[int], set[int]]:
        """The first and the second numbers of all dates in the file."""
        texts = (self._text(row)[:100] for _, rows in self._table.chunks() for row in rows)
        dates = {(int(d["a"]), int(d["b"])) for d in map(_DATE_TIME.match, texts) if d and d["a"]}
        numbers = {number for date in dates for number in date}
        if len(dates) == 1 and max(numbers) <= 12 and len(numbers) > 1:
            logger.info("%s: its one date is read as month/day.", self._table.path)
        return {first for first, _ in dates}, {second for _, second in dates}
