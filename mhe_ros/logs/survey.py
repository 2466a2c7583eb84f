"""What a log has to offer, before there is a configuration."""

import contextlib
import itertools
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mhe_ros.config.field_path import parse_path
from mhe_ros.errors import DataError
from mhe_ros.logs.bag_files import Bag, is_bag
from mhe_ros.logs.cells import is_missing, is_number
from mhe_ros.logs.columns import Timing, read_blocks
from mhe_ros.logs.recording import require_log
from mhe_ros.logs.table import Table
from mhe_ros.logs.times import TIME_NAMES, find_time_column
from mhe_ros.stream.decoder import SAMPLE_TYPE
from mhe_ros.stream.fields import number_at, numeric_paths

_MOST_VALUES = 2000
_HOUSEKEEPING = ("rcl_interfaces/", "rosgraph_msgs/", "rosbag2_interfaces/", "diagnostic_msgs/")


@dataclass(frozen=True, eq=False)
class Series:
    """A numeric column, or field of a topic."""

    source: dict[str, str]  # the keys that select it in a configuration
    rate: float  # per second; NaN where that cannot be told
    values: np.ndarray  # the first ones

    @property
    def label(self) -> str:
        return " ".join(self.source.values())


def survey(path: Path) -> list[Series]:
    require_log(path)
    found = _fields(path) if is_bag(path) else _columns(path)
    if not (found := [series for series in found if series.values.size]):
        raise DataError(f"{path} has no numeric column or field")
    return found


def _series(source: dict[str, str], times: np.ndarray, values: np.ndarray) -> Series:
    is_known = np.isfinite(values)
    steps = np.diff(np.unique(times[is_known]))
    # The mean of the usual steps: a median is off for a clock that ticks coarsely.
    rate = 1 / steps[steps < 10 * steps.mean()].mean() if steps.size else math.nan
    return Series(source, rate, values[is_known][:_MOST_VALUES])


def _columns(path: Path) -> list[Series]:
    table = Table(path, TIME_NAMES)
    time = find_time_column(table, None)
    rows = [row for _, chunk in itertools.islice(table.chunks(), 4) for row in chunk]
    places = [
        place
        for place, name in enumerate(table.names)
        if name and place != time and all(is_number(r[place]) or is_missing(r[place]) for r in rows)
    ]
    blocks = list(
        itertools.islice(
            read_blocks(table, places, Timing(period=1.0 if time is None else None)), 4
        )
    )
    times = np.concatenate([block.times for block in blocks])
    return [
        _series({"column": table.names[p]}, times, np.concatenate([b.numbers[p] for b in blocks]))
        for p in places
    ]


def _fields(path: Path) -> list[Series]:
    from mhe_ros.logs.bag_types import deserialiser_of  # Its message types are slow to import.

    bag, found = Bag(path), []
    for channel in [c for c, n in bag.counts.items() if n and not c.type.startswith(_HOUSEKEEPING)]:
        times, columns = list[float](), dict[str, dict[int, float]]()
        with contextlib.suppress(Exception):  # A type that cannot be read is not on offer.
            for _, received, data in itertools.islice(bag.records([channel.topic]), 200):
                message = deserialiser_of(channel)(data)
                if channel.type == SAMPLE_TYPE:
                    values = dict(zip(message.names, message.values, strict=True))
                else:
                    values = {p: number_at(message, parse_path(p)) for p in numeric_paths(message)}
                for field, value in values.items():
                    columns.setdefault(field, {})[len(times)] = value
                times.append(received / 1e9)
        for field, column in columns.items():
            source = {"topic": "/" + channel.topic.lstrip("/"), "field": field}
            found.append(
                _series(source, np.array(times)[list(column)], np.array([*column.values()]))
            )
    return found
