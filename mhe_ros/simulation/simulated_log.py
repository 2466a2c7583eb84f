"""A simulated run as the CSV file that the same configuration reads."""

import csv
from collections.abc import Iterable
from pathlib import Path

from mhe_ros.config.conditions import example_of
from mhe_ros.config.records import SECONDS_IN, Config, Measurement, Source
from mhe_ros.errors import ConfigError
from mhe_ros.geodesy import Datum, to_geodetic
from mhe_ros.logs.truth import TRUTH_SUFFIX
from mhe_ros.logs.writing import as_text, table_writer
from mhe_ros.rotations import quaternion_of
from mhe_ros.simulation.simulator import Moment


def write_log(config: Config, moments: Iterable[Moment], path: Path) -> None:
    """Signals with a `where` or a `delay` of their own get rows of their own."""
    if path.suffix in (".mcap", ".db3", ".bag"):
        raise ConfigError(f"{path}: a simulated log is a CSV file")
    time, truths = config.time or "time", [name + TRUTH_SUFFIX for name in config.names]
    groups: dict[tuple[float, tuple[tuple[str, float | str], ...]], list[int]] = {(0.0, ()): []}
    columns = [time]
    sourced = {id(signal) for signal in config.sourced}
    for slot, source in [(i, s.source) for i, s in enumerate(config.signals) if id(s) in sourced]:
        groups.setdefault(
            (source.delay, tuple((key, example_of(c)) for key, c in source.where.items())), []
        ).append(slot)
        columns += [*source.where, *_columns(source), *filter(None, [source.std_column])]
    columns, signals = list(dict.fromkeys(columns + truths)), config.signals
    with table_writer(path, columns) as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        for moment in moments:
            values = [*moment.inputs.tolist(), *_as_logged(config, moment.readings.tolist())]
            for (delay, where), slots in groups.items():
                row = {k: as_text(v) if isinstance(v, str) else v for k, v in where}
                row[time] = f"{(moment.t + delay) / SECONDS_IN[config.time_unit or 's']:.15g}"
                if not delay and not where:
                    row |= zip(truths, moment.truth.tolist(), strict=True)
                for slot in slots:
                    signal, source = signals[slot], signals[slot].source
                    if source.quaternion_columns:
                        vector = values[slot - source.index :][:3]
                        row |= zip(_columns(source), quaternion_of(vector), strict=True)
                    else:
                        row[source.column] = (values[slot] - source.offset) / source.scale
                    if source.std_column and isinstance(signal, Measurement):
                        row[source.std_column] = signal.std / source.std_scale
                writer.writerow(row)


def _columns(source: Source) -> tuple[str, ...]:
    return source.quaternion_columns[0] if source.quaternion_columns else (source.column,)


def _as_logged(config: Config, readings: list[float]) -> list[float]:
    for j, source in enumerate(m.source for m in config.measurements):
        if source.is_geodetic and source.group and source.index == 0:
            count = len(source.group.parts)
            position = [*readings[j : j + count], 0.0][:3]
            readings[j : j + count] = to_geodetic(position, config.datum or Datum(0, 0))[:count]
    return readings
