"""A simulation of the logged inputs, with no correction by the readings.

It runs on the estimator, so that inputs, steps and angles are treated as in a replay. Each reading
has so wide a std that it moves nothing, and its innovation is then the simulation's error.
"""

import copy
import math
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mhe_ros.config.records import Config, with_method
from mhe_ros.document.range import Range
from mhe_ros.errors import DataError
from mhe_ros.estimator.estimator import Estimator, inside_of
from mhe_ros.estimator.status import OK, words_of
from mhe_ros.jit.views import Matrix
from mhe_ros.logs.recording import Recording
from mhe_ros.logs.runs import Run, run_of
from mhe_ros.progress_bar import counted
from mhe_ros.stream.message import rows_with_values
from mhe_ros.tuning.passes import good_start

START = "The states start as the first samples and the prior place them. No reading corrects them."
_WIDE, _GROWN = 1e40, 1e12  # a reading's std, and a state's from which on it could matter
_FAILURES = {"diverged", "qp_failed", "model_failed", "restarted"}


class OutputFit(NamedTuple):
    name: str
    readings: int
    rmse: float
    fit: float  # 1 - RMSE / the readings' own spread. 1 is perfect, and 0 is as their mean.


class Validation(NamedTuple):
    run: Run
    simulated: Matrix  # by row and sensor, where there is a reading
    fits: list[OutputFit]
    parameters: dict[str, float]
    failed_at: float | None  # the time from which on the model has no value


def validate(config: Config, logs: Sequence[Path]) -> Validation:
    recording = Recording(logs, config)
    run = run_of(recording.messages(), config, sys.maxsize)
    if not run.samples:
        whys = [f"'{name}' never has a value: {why}" for name, why in recording.unseen().items()]
        raise DataError("\n".join(whys) or "no reading of the logs could be used")
    exact = _with_exact_parameters(config)
    errors, failed_at = _errors(exact, run, good_start(exact, run))
    low, high = np.array([(m.saturates.min, m.saturates.max) for m in config.measurements]).T
    simulated = (run.readings - errors).clip(low, high)
    angles = {output.name for output in config.model.outputs if output.angle}
    fits = []
    for j, sensor in enumerate(config.measurements):
        known = ~np.isnan(simulated[:, j])
        if sensor.constant is None and known.any():
            readings = run.readings[known, j].clip(low[j], high[j])
            rmse = math.sqrt(np.mean((readings - simulated[known, j]) ** 2))
            spread = float(np.std(np.unwrap(readings) if sensor.name in angles else readings))
            fit = 1 - rmse / spread if np.ptp(readings) else math.nan
            fits.append(OutputFit(sensor.name, len(readings), rmse, fit))
    parameters = {p.name: p.initial for p in config.parameters} | config.fixed
    return Validation(run, simulated, fits, parameters, failed_at)


def fit_rows(validation: Validation) -> list[Sequence[str]]:
    rows = [
        (f.name, str(f.readings), f"{f.rmse:.4g}", "" if math.isnan(f.fit) else f"{f.fit:.1%}")
        for f in validation.fits
    ]
    return [("output", "readings", "RMSE", "fit"), *rows]


def _with_exact_parameters(config: Config) -> Config:
    ns, nx = len(config.estimated), len(config.states)
    matrices = {
        key: matrix[:nx, :nx] if key in ("initial", "process") and len(matrix) == ns else matrix
        for key, matrix in config.covariances.items()
    }
    parameters = [replace(p, std=0.0, noise=0.0) for p in config.parameters]
    return replace(config, parameters=parameters, covariances=matrices)


def _errors(config: Config, run: Run, start: dict[str, float]) -> tuple[Matrix, float | None]:
    model = copy.copy(config.model)
    model.error_constraints = []
    sensors = [
        replace(m, error_bounds=Range(), saturates=Range(), correlation_time=0.0, gate=math.inf)
        for m in config.measurements
    ]
    estimator = Estimator(
        model, with_method(replace(config, model=model, measurements=sensors), "ekf", 0)
    )
    inside_of(estimator).solver.problem.is_guarded = 0  # A reading that repeats is compared too.
    narrow = dict.fromkeys(start, 1.0)
    estimator.set_state(start)
    errors, wide = np.full(run.readings.shape, np.nan), np.full(len(sensors), _WIDE)
    rows = zip(run.t.tolist(), rows_with_values(run.inputs), run.is_sample.tolist(), strict=True)
    for k, (t, has_inputs, is_sample) in enumerate(counted(rows, len(run.t), "rows")):
        if has_inputs:
            estimator.set_input(t, run.inputs[k])
        if is_sample:
            estimate = estimator.step(t, run.readings[k], None, wide)
            if estimate.status != OK and not _FAILURES.isdisjoint(words_of(estimate.status)):
                return errors, t
            errors[k] = estimate.innovation
            if estimate.stds.max() > _GROWN:
                estimator.set_state({}, narrow)
    return errors, None
