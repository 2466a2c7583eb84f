"""True values from a table, and the errors of estimates against them."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mhe_ros.config.records import Config
from mhe_ros.errors import DataError
from mhe_ros.jit.views import Matrix, Vector
from mhe_ros.logs.formats import require_log
from mhe_ros.logs.tables.opening import open_table
from mhe_ros.logs.tables.table import Table
from mhe_ros.logs.tables.time_column import TIME_NAMES
from mhe_ros.logs.tables.timed_rows import Timing, read_blocks
from mhe_ros.rotations import QUATERNION_PARTS, from_vectors, vectors_of

TRUTH_SUFFIX = "_true"
BAND = 1.96  # standard deviations that hold 95 %


class Score(NamedTuple):
    rmse: float
    largest: float
    coverage: float  # the share of samples whose 95 % band holds the truth


class Truth:
    """A quantity's column is `NAME_true`, or in a file with none of those, `NAME`. A rotation may
    be a quaternion, and a position from a datum `east`, `north` and `up`."""

    def __init__(self, path: Path, config: Config) -> None:
        require_log(path)
        self.path, self._names = path, config.names
        table = open_table(
            path, [*TIME_NAMES, *config.names, *(n + TRUTH_SUFFIX for n in config.names)]
        )
        turns = {name: parts for name, (g, parts) in config.groups.items() if g.is_rotation}
        for suffix in (TRUTH_SUFFIX, ""):
            found = {i: table.find(name + suffix) for i, name in enumerate(config.names)}
            quaternions = {
                n: c for n in turns if (c := _quaternion_in(table, n, suffix, len(turns)))
            }
            found |= {
                i: _by_compass(table, config, i) for i in found if found[i] is None and not suffix
            }
            if (
                places := {i: place for i, place in found.items() if place is not None}
            ) or quaternions:
                break
        else:
            raise DataError(
                f"{path} has no column of an estimated quantity ({', '.join(config.names[:20])}); "
                f"its columns are {', '.join(table.names[:20])}"
            )
        time = config.time if config.time and table.find(config.time) is not None else None
        timing = Timing(time, config.time_unit, config.period)
        columns = [*places.values(), *(place for four in quaternions.values() for place in four)]
        blocks = [(b.times, b.numbers) for b in read_blocks(table, columns, timing)]
        times = np.concatenate([times for times, _ in blocks])
        order = times.argsort(kind="stable")
        self._is_angle = np.zeros(len(config.names), bool)
        self._is_angle[: len(config.states)] = [state.angle for state in config.model.states]
        read = {p: np.concatenate([numbers[p] for _, numbers in blocks])[order] for p in columns}
        self._curves, self._turns = {}, []
        for name, parts in turns.items():
            own = [places.pop(i) for i in parts if i in places]
            if name in quaternions or len(own) == 3:
                rows = np.column_stack([read[place] for place in quaternions.get(name, own)])
                vectors = vectors_of(rows) if name in quaternions else rows
                if (known := np.isfinite(vectors).all(axis=1)).any():
                    self._turns.append((parts, times[order][known], from_vectors(vectors[known])))
        for i, place in places.items():
            values = read[place]
            if (known := np.isfinite(values)).any():
                curve = np.unwrap(values[known]) if self._is_angle[i] else values[known]
                self._curves[i] = times[order][known], curve
        self._count, self._squares, self._largest, self._inside = np.zeros((4, len(config.names)))

    def errors(self, t: Vector, values: Matrix) -> Matrix:
        """Estimate minus truth, or the turn between them about the world's axes, or else NaN."""
        errors = np.full(values.shape, np.nan)
        for i, (times, curve) in self._curves.items():
            near = slice(max(times.searchsorted(t.min()) - 1, 0), times.searchsorted(t.max()) + 1)
            truth = np.interp(t, times[near], curve[near])
            is_covered = (t > times[0] - 1e-6) & (t < times[-1] + 1e-6)
            errors[is_covered, i] = (values[:, i] - truth)[is_covered]
        for parts, times, rotations in self._turns:
            if (is_covered := (t > times[0] - 1e-6) & (t < times[-1] + 1e-6)).any():
                before, share = np.divmod(np.interp(t[is_covered], times, np.arange(len(times))), 1)
                first, second = (
                    rotations[(before + n).clip(0, len(times) - 1).astype(int)] for n in (0, 1)
                )
                truth = from_vectors((second * first.inv()).as_rotvec() * share[:, None]) * first
                apart = from_vectors(values[is_covered][:, parts]) * truth.inv()
                errors[np.ix_(is_covered, parts)] = apart.as_rotvec()
        errors[:, self._is_angle] = (errors[:, self._is_angle] + math.pi) % math.tau - math.pi
        return errors

    def compare(self, t: Vector, values: Matrix, stds: Matrix) -> Matrix:
        """Score these estimates, and return their errors."""
        errors = self.errors(t, values)
        self._count += (~np.isnan(errors)).sum(axis=0)
        self._squares += np.nansum(errors**2, axis=0)
        self._largest = np.fmax(self._largest, np.fmax.reduce(np.abs(errors)))
        self._inside += (np.abs(errors) <= BAND * stds).sum(axis=0)
        return errors

    @property
    def scores(self) -> dict[str, Score]:
        return {
            self._names[i]: Score(
                math.sqrt(self._squares[i] / count), self._largest[i], self._inside[i] / count
            )
            for i, count in enumerate(self._count)
            if count
        }


def _quaternion_in(table: Table, name: str, suffix: str, rotations: int) -> list[int]:
    for stem in [f"{name}_", *[""] * (rotations == 1)]:
        found = [table.find(stem + part + suffix) for part in QUATERNION_PARTS]
        if None not in found:
            return [place for place in found if place is not None]
    return []


def _by_compass(table: Table, config: Config, place: int) -> int | None:
    _, parts = config.groups.get("position", (None, []))
    if place in parts[:3] and any(m.source.is_geodetic for m in config.measurements):
        return table.find(("east", "north", "up")[parts.index(place)])
    return None


def path_names(config: Config) -> tuple[str, str] | None:
    """The estimates that make a path on a plane, if there are any."""
    poses = [p.pose for p in config.publish] + [{name: name for name in config.names}]
    poses.append({name.removeprefix("position_"): name for name in config.names})
    return next(((pose["x"], pose["y"]) for pose in poses if {"x", "y"} <= pose.keys()), None)
