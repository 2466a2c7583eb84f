"""Which readings can speak for a noise level: not outliers, nor those of a frozen sensor."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mhe_ros.config.records import Config
from mhe_ros.jit.views import Matrix, Vector
from mhe_ros.logs.runs import Run
from mhe_ros.tuning.passes import Innovations

logger = logging.getLogger("mhe_ros")

_ROBUST_GATE, _GROSS, _ABSURD = 4.0, 10.0, 1e3
# One value is stuck after so many readings, and so many times the sensor's usual stay on a value.
_LONG_STAY, _USUAL_STAYS = 20, 10


def sensor_stds(config: Config, run: Run) -> Matrix:
    """By sample and sensor: the reading's own, or else the configured one."""
    own = run.stds[run.is_sample]
    return np.where(own >= 0, own, [m.std for m in config.measurements])


def is_censored(config: Config, run: Run) -> NDArray[Any]:
    """By sample and sensor: whether the reading lies at a limit of `saturates`."""
    low, high = np.array([(m.saturates.min, m.saturates.max) for m in config.measurements]).T
    readings = run.readings[run.is_sample]
    return np.asarray((readings <= low) | (readings >= high))


def without_stuck(config: Config, runs: Sequence[Run]) -> list[Run]:
    """Copies without the readings that only repeat a value. They would pass for a perfect sensor,
    and where the sensor is frozen or saturated they lead the estimate astray."""
    runs = [run._replace(readings=run.readings.copy()) for run in runs]
    for j, sensor in enumerate(config.measurements):
        stuck: list[float] = []
        for run in runs if sensor.constant is None else ():
            column = run.readings[:, j]
            rows = np.flatnonzero((column > sensor.saturates.min) & (column < sensor.saturates.max))
            rows = rows[_is_stuck(column[rows])] if len(rows) else rows
            stuck += column[rows].tolist()
            column[rows] = np.nan
        if stuck:
            values, counts = np.unique(stuck, return_counts=True)
            logger.warning(
                "%d readings of '%s' only repeat a value, mostly %.6g, and are left out of the "
                "fit. If that is the sensor's limit, give it `saturates`.",
                *(len(stuck), sensor.name, values[counts.argmax()]),
            )
    return runs


def _is_stuck(values: Vector) -> NDArray[Any]:
    is_new = np.diff(values, prepend=np.nan) != 0
    stays = np.diff(np.flatnonzero(is_new), append=len(values))
    short = stays[stays < _LONG_STAY]  # A coarse sensor stays on each value for a while.
    longest = max(_LONG_STAY, _USUAL_STAYS * np.median(short) if len(short) else 0)
    is_stuck = np.repeat(stays >= longest, stays) & ~is_new
    # Near a limit the stays are short, but the readings pile up on it.
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) >= _LONG_STAY:
        for end, inner in ((0, slice(1, 4)), (-1, slice(-4, -1))):
            if counts[end] >= max(_LONG_STAY, _USUAL_STAYS * counts[inner].max()):
                is_stuck |= values == levels[end]
    return np.asarray(is_stuck)


def remove_outliers(
    config: Config, runs: Sequence[Run], passes: Sequence[Innovations], absurd_only: bool = False
) -> int:
    """Take out the readings that a gate or a robust loss would set aside, and count them."""
    sensors, removed = config.measurements, 0
    gates = [m.gate if m.loss == "quadratic" else min(m.gate, _ROBUST_GATE) for m in sensors]
    for run, found in zip(runs, passes, strict=True):
        size = np.nan_to_num(np.abs(found.errors) / found.stds.clip(1e-300))
        # An outlier also spoils the next predictions, so only the peak of each run goes.
        is_peak = size >= np.maximum(np.roll(size, 1, axis=0), np.roll(size, -1, axis=0))
        rows, columns = np.nonzero(size > _ABSURD if absurd_only else (size > gates) & is_peak)
        if len(rows) < 0.25 * len(size):
            run.readings[np.flatnonzero(run.is_sample)[rows], columns] = np.nan
            removed += len(rows)
    return removed


def warn_of_outliers(config: Config, passes: Sequence[Innovations]) -> None:
    """The estimator would believe those that are left, so they stay in the fit."""
    sizes = np.concatenate([np.abs(found.errors) / found.stds.clip(1e-300) for found in passes])
    for sensor, count in zip(config.measurements, (sizes > _GROSS).sum(axis=0), strict=True):
        if count:
            logger.warning(
                "%d readings of '%s' are over %g standard deviations off, and widen the fitted "
                "levels. If they are outliers, give it a `gate` or a robust `loss`.",
                *(count, sensor.name, _GROSS),
            )
