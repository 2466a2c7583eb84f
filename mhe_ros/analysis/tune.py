"""Fitting the noise levels to logs, by maximum likelihood.

Fisher scoring on the levels' logarithms, with derivatives by finite differences. A weak prior
holds a level that the data say nothing about near its configured value.
"""

import fnmatch
import logging
import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import joblib
import numpy as np

from mhe_ros.analysis.likelihood import Innovations, good_start, innovations
from mhe_ros.analysis.progress import progress
from mhe_ros.analysis.samples import Run
from mhe_ros.config.noise_levels import noise_levels
from mhe_ros.config.records import Config
from mhe_ros.errors import ConfigError, DataError, MheError, suggest
from mhe_ros.jit.views import Matrix, Vector

logger = logging.getLogger("mhe_ros")

FITTED_SHARE = 0.7
_FEWEST_SAMPLES = 20
_PRIOR_STD = 3.0  # of each logarithm
_DIFFERENCE, _LONGEST_STEP, _ITERATIONS, _SETTLED = 1e-4, 1.5, 40, 0.01
_OUTLIER_ROUNDS, _ROBUST_GATE = 5, 4.0
_WORTH_WORKERS = 0.5  # seconds for one gradient
# A level is undetermined if the standard error of its logarithm is larger.
UNDETERMINED = 0.5


class Fit(NamedTuple):
    """On the samples that were not fitted, per reading."""

    nis: float
    log_likelihood: float
    by_sensor: Vector  # mean squared innovation, over its expected value


class _Maximum(NamedTuple):
    logs: Vector
    errors: Vector  # standard errors of the logarithms
    has_settled: bool
    lost_share: float  # of the fitted samples


@dataclass(frozen=True)
class Tuning:
    levels: dict[str, float]  # those that were fitted
    errors: dict[str, float]  # the standard errors of their logarithms
    before: Fit
    after: Fit
    fitted: int  # samples
    held_out: int
    outliers: int
    has_settled: bool


def free_levels(config: Config, hold: Sequence[str]) -> list[str]:
    """A pattern holds a level by its key, its variable's name, its section, or with wildcards."""
    levels = noise_levels(config)
    spellings = {
        key: (
            key,
            key.rpartition(".")[0],
            key.partition(".")[2].rpartition(".")[0],
            key.partition(".")[0],
        )
        for key in levels
    }
    held = set()
    for pattern in hold:
        found = {
            k
            for k, names in spellings.items()
            if pattern in names or fnmatch.filter(names, pattern)
        }
        if not found:
            raise ConfigError(
                f"--hold: there is no noise level '{pattern}'; {suggest(pattern, levels)}"
            )
        held |= found
    if not (free := [key for key, level in levels.items() if level > 0 and key not in held]):
        raise ConfigError("every noise level is held or zero, so there is nothing to fit")
    return free


def tune(config: Config, runs: Sequence[Run], free: Sequence[str], workers: int = -1) -> Tuning:
    sizes = [int(run.is_sample.sum()) for run in runs]
    if sum(sizes) < _FEWEST_SAMPLES or min(sizes) < 2:
        raise DataError(
            f"tuning needs {_FEWEST_SAMPLES} samples or more, and the logs have {sum(sizes)}"
        )
    search = _Search(config, runs, free, workers)
    logs = search.origin
    outliers = search.remove_outliers(logs, absurd_only=True)
    with progress(_ITERATIONS, "steps") as advance:
        for rounds_left in reversed(range(_OUTLIER_ROUNDS)):
            logs, errors, has_settled, lost_share = search.maximise(logs, advance)
            if not rounds_left or not (removed := search.remove_outliers(logs)):
                break
            outliers += removed
    if lost_share > 0.5:
        raise MheError(
            f"the model fails or is far off at {lost_share:.0%} of the samples, so no noise level "
            "fits; `mhe-ros check` with the log may say why"
        )
    levels = np.array([float(f"{level:.3g}") for level in np.exp(logs)])
    fitted = sum(search.splits())
    return Tuning(
        levels=dict(zip(free, levels.tolist(), strict=True)),
        errors=dict(zip(free, errors.tolist(), strict=True)),
        before=search.held_out(search.origin),
        after=search.held_out(np.log(levels)),
        fitted=fitted,
        held_out=sum(int(run.is_sample.sum()) for run in search.runs) - fitted,
        outliers=outliers,
        has_settled=has_settled,
    )


class _Search:
    def __init__(
        self, config: Config, runs: Sequence[Run], free: Sequence[str], workers: int
    ) -> None:
        self._config, self._free, self._job = config, free, uuid.uuid4()
        self.runs = [run._replace(readings=run.readings.copy()) for run in runs]
        self.origin = np.log([noise_levels(config)[key] for key in free])
        self._starts = [good_start(config, run) for run in runs]
        self._parallel = joblib.Parallel(1)
        self._passes([self.origin], is_whole=False)
        started = time.perf_counter()
        self._passes([self.origin], is_whole=False)
        if (time.perf_counter() - started) * (len(free) + 1) > _WORTH_WORKERS:
            self._parallel = joblib.Parallel(workers)

    def splits(self) -> list[int]:
        return [int(FITTED_SHARE * run.is_sample.sum()) or 1 for run in self.runs]

    def maximise(self, logs: Vector, advance: Callable[[int], object]) -> _Maximum:
        here = self._fitted([logs])[0]
        for _ in range(_ITERATIONS):
            gradient, information = self._derivatives(logs, here)
            errors, damping = np.sqrt(np.diag(np.linalg.inv(information))), 0.0
            advance(1)
            for _ in range(8):
                step = -np.linalg.solve(information + damping * np.eye(len(logs)), gradient)
                step = step * min(1.0, _LONGEST_STEP / np.abs(step).max(initial=1e-300))
                if -gradient @ step < _SETTLED:
                    return _Maximum(logs, errors, True, here.lost_share)
                there = self._fitted([logs + step])[0]
                if self._cost(logs + step, there) < self._cost(logs, here):
                    break
                damping = 4 * damping + float(-gradient @ step / (step @ step))
            else:
                return _Maximum(logs, errors, True, here.lost_share)
            logs, here = logs + step, there
        return _Maximum(logs, errors, False, here.lost_share)

    def remove_outliers(self, logs: Vector, absurd_only: bool = False) -> int:
        """Take out the readings that a gate or a robust loss would set aside."""
        sensors, removed = self._config.measurements, 0
        gates = [m.gate if m.loss == "quadratic" else min(m.gate, _ROBUST_GATE) for m in sensors]
        for run, found in zip(self.runs, self._passes([logs], is_whole=True)[0], strict=True):
            size = np.nan_to_num(np.abs(found.errors) / found.stds.clip(1e-300))
            # An outlier also spoils the next predictions, so only the peak of each run goes.
            is_peak = size >= np.maximum(np.roll(size, 1, axis=0), np.roll(size, -1, axis=0))
            rows, columns = np.nonzero(size > 1e3 if absurd_only else (size > gates) & is_peak)
            if len(rows) < 0.25 * len(size):
                run.readings[np.flatnonzero(run.is_sample)[rows], columns] = np.nan
                removed += len(rows)
        return removed

    def held_out(self, logs: Vector) -> Fit:
        passes = zip(self._passes([logs], is_whole=True)[0], self.splits(), strict=True)
        rest = _joined([Innovations(*(part[split:] for part in found)) for found, split in passes])
        readings, squares = max(rest.counts.sum(), 1), (rest.errors / rest.stds.clip(1e-300)) ** 2
        with np.errstate(invalid="ignore"):
            by_sensor = np.nansum(squares, axis=0) / (~np.isnan(squares)).sum(axis=0)
        return Fit(
            rest.nis.sum() / readings,
            -rest.cost.sum() / readings - np.log(2 * np.pi) / 2,
            by_sensor,
        )

    def _cost(self, logs: Vector, found: Innovations) -> float:
        return float(found.cost.sum() + ((logs - self.origin) ** 2).sum() / (2 * _PRIOR_STD**2))

    def _derivatives(self, logs: Vector, here: Innovations) -> tuple[Vector, Matrix]:
        moved = self._fitted(list(logs + _DIFFERENCE * np.eye(len(logs))))
        gradient = np.array([there.cost.sum() - here.cost.sum() for there in moved]) / _DIFFERENCE
        with np.errstate(all="ignore"):
            changes = [
                ((m.errors - here.errors) / here.stds, 2**0.5 * np.log(m.stds / here.stds))
                for m in moved
            ]
        rows = np.nan_to_num(np.reshape(changes, (len(logs), -1)), posinf=0, neginf=0) / _DIFFERENCE
        prior = _PRIOR_STD**-2
        return gradient + prior * (logs - self.origin), rows @ rows.T + prior * np.eye(len(logs))

    def _fitted(self, points: Sequence[Vector]) -> list[Innovations]:
        return [_joined(passes) for passes in self._passes(points, is_whole=False)]

    def _passes(self, points: Sequence[Vector], is_whole: bool) -> list[list[Innovations]]:
        """For each point, the innovations of each run."""
        runs = (
            self.runs
            if is_whole
            else [r.first(n) for r, n in zip(self.runs, self.splits(), strict=True)]
        )
        task, file = joblib.delayed(innovations), self._config.files[0].absolute()
        results = self._parallel(
            task(
                file,
                self._job,
                dict(zip(self._free, np.exp(logs).tolist(), strict=True)),
                start,
                run,
            )
            for logs in points
            for start, run in zip(self._starts, runs, strict=True)
        )
        return [results[i : i + len(runs)] for i in range(0, len(results), len(runs))]


def _joined(passes: Sequence[Innovations]) -> Innovations:
    return Innovations(*map(np.concatenate, zip(*passes, strict=True)))
