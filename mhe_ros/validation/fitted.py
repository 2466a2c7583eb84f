"""Parameters from the estimates that a replay wrote."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from mhe_ros.config.records import Config
from mhe_ros.errors import DataError
from mhe_ros.logs.formats import require_log
from mhe_ros.logs.tables.opening import open_table
from mhe_ros.logs.tables.timed_rows import Timing, read_blocks


def with_parameters(config: Config, path: Path) -> Config:
    """Each estimated one gets its last value in the file, and so does a fixed one that it has."""
    require_log(path)
    estimated = [p.name for p in config.parameters]
    table = open_table(path, ["time", *estimated, *config.fixed])
    places = {
        n: table.find(n) for n in [*estimated, *config.fixed] if n in estimated or n in table.names
    }
    if not places:
        raise DataError(f"{path} has no column of a parameter of '{config.model.name}'")
    found = {name: place for name, place in places.items() if place is not None}
    for name in [name for name in places if name not in found]:
        raise DataError(f"{table.origin} has no column '{name}'; {table.hint(name)}")
    values = dict.fromkeys(found, math.nan)
    for block in read_blocks(table, list(found.values()), Timing(period=1.0, unit="s")):
        for name, place in found.items():
            known = block.numbers[place][~np.isnan(block.numbers[place])]
            values[name] = float(known[-1]) if len(known) else values[name]
    bounds = {p.name: p.bounds for p in config.parameters}
    for name, value in values.items():
        if not math.isfinite(value):
            raise DataError(f"{path}: '{name}' has no finite last value")
        if name in bounds and not bounds[name].min <= value <= bounds[name].max:
            raise DataError(f"{path}: '{name}' ends at {value:g}, beyond its `min` or `max`")
    return replace(
        config,
        parameters=[replace(p, initial=values[p.name]) for p in config.parameters],
        fixed={name: values.get(name, value) for name, value in config.fixed.items()},
    )
