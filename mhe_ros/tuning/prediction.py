"""Prediction over many steps: for stretches of a run, the estimator goes without its readings.

A withheld reading is given with so wide a std that it moves nothing. Its innovation is then the
error of the prediction, and the innovation's variance, less that wide one, is the prediction's.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mhe_ros.config.records import Config
from mhe_ros.logs.runs import Run
from mhe_ros.tuning.levels import Levels, with_levels
from mhe_ros.tuning.passes import LOST, Innovations, Kind, Passes
from mhe_ros.tuning.search import Residuals, gaussian_cost
from mhe_ros.tuning.trusted_readings import is_censored, sensor_stds

# Wider, and the prediction's variance would be lost in rounding.
_WIDE = 1e4
_SETTLING, _STRETCHES_IN_A_RUN, _LONGEST = 20, 40, 200


def longest_stretch(samples: int) -> int:
    return int(np.clip(samples // _STRETCHES_IN_A_RUN, 2, _LONGEST))


def predictions(passes: Passes, runs: Sequence[Run], levels: Levels) -> list[Residuals]:
    """For each run, how far every reading is from its prediction. Stretches with and without
    readings take turns, and a second pass swaps them."""
    config = with_levels(passes.config, levels)
    blind = [_blinded(config, r, _is_withheld(r.samples, phase)) for phase in (0, 1) for r in runs]
    found = passes([levels], blind, Kind.UNBOUNDED)[0]
    both = [_residuals(config, *each) for each in zip([*runs, *runs], blind, found, strict=True)]
    by_phase = both[: len(runs)], both[len(runs) :]
    for run, first, second in zip(runs, *by_phase, strict=True):
        rows = _is_withheld(run.samples, 1)
        for part, other in zip(first, second, strict=True):
            part[rows] = other[rows]
    return by_phase[0]


def _is_withheld(samples: int, phase: int) -> NDArray[Any]:
    length = longest_stretch(samples)
    k = np.arange(samples) - max(_SETTLING, length)
    return np.asarray((k >= 0) & (k // length % 2 == phase))


def _blinded(config: Config, run: Run, is_withheld: NDArray[Any]) -> Run:
    stds, rows = run.stds.copy(), np.flatnonzero(run.is_sample)[is_withheld]
    for j, sensor in enumerate(config.measurements):
        steps = np.diff(run.readings[~np.isnan(run.readings[:, j]), j])
        usual = float(np.abs(steps).mean()) if len(steps) else 0.0
        stds[rows, j] = _WIDE * max(usual, sensor.std) or _WIDE
    return run._replace(stds=stds)


def _residuals(config: Config, run: Run, blind: Run, found: Innovations) -> Residuals:
    predicted = (found.stds**2 - sensor_stds(config, blind) ** 2).clip(0)
    stds = np.sqrt(predicted + sensor_stds(config, run) ** 2)
    errors = np.where(is_censored(config, run) | (stds == 0), np.nan, found.errors)
    return Residuals(errors, stds, np.where(found.cost == LOST, LOST, gaussian_cost(errors, stds)))
