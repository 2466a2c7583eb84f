"""The likelihood of a run's readings under given noise levels, from a filter's innovations."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mhe_ros.analysis.samples import Run
from mhe_ros.config.parse import load_config
from mhe_ros.config.records import Config, with_method
from mhe_ros.config.variables import DEFAULT_GATE
from mhe_ros.estimators.estimator import Estimator
from mhe_ros.estimators.results import Estimate, parts_of
from mhe_ros.estimators.status import OK, words_of
from mhe_ros.jit.views import Matrix, Vector
from mhe_ros.stream.message import rows_with_values

# What a sample costs at which the filter lost its way, so that losing it never pays.
_LOST = 1e4


class Innovations(NamedTuple):
    """A row for each sample."""

    errors: Matrix
    stds: Matrix
    nis: Vector
    counts: Vector
    cost: Vector  # minus the log-likelihood, but for a constant

    @property
    def lost_share(self) -> float:
        return float(np.mean(self.cost == _LOST))


def estimates_along(estimator: Estimator, run: Run) -> list[Estimate]:
    has_inputs, has_stds = rows_with_values(run.inputs), rows_with_values(run.stds)
    estimates = []
    for k, (t, is_sample) in enumerate(zip(run.t.tolist(), run.is_sample.tolist(), strict=True)):
        if has_inputs[k]:
            estimator.set_input(t, run.inputs[k])
        if is_sample:
            estimates.append(
                estimator.estimate(run.readings[k], t, None, run.stds[k] if has_stds[k] else None)
            )
    return estimates


def good_start(config: Config, run: Run) -> dict[str, float]:
    """The first states as one window sees them. From a poor prior a filter may not recover."""
    estimator = Estimator(config.model, with_method(config, "converged", 21, config.method.starts))
    estimates_along(estimator, run.first(20))
    estimator._timeline.settle()
    return dict(zip(config.names, estimator.window().x[0].tolist(), strict=False))


@functools.lru_cache(maxsize=1)
def _filter_of(config_file: Path, job: object) -> Estimator:
    config = load_config(config_file)
    plain = [replace(m, loss="quadratic", gate=DEFAULT_GATE) for m in config.measurements]
    return Estimator(config.model, with_method(replace(config, measurements=plain), "ekf", 0))


def innovations(
    config_file: Path,
    job: object,
    levels: Mapping[str, float],
    start: Mapping[str, float],
    run: Run,
) -> Innovations:
    """It takes a file so that it can run in a worker, which keeps the filter for one `job`."""
    estimator = _filter_of(config_file, job)
    estimator.reset()
    estimator.set_noise(levels)
    if "initial" not in estimator._config.covariances:
        estimator.set_state(start)
    estimates = estimates_along(estimator, run)
    parts = parts_of(estimates)
    nis, counts, log_determinant = parts["statistics"].T
    is_lost = [
        e.status != OK and not {"gated", "restarted", "model_failed"}.isdisjoint(words_of(e.status))
        for e in estimates
    ]
    cost = np.where(is_lost, _LOST, (nis + log_determinant) / 2)
    return Innovations(
        parts["innovation"].copy(), parts["innovation_std"].copy(), nis.copy(), counts.copy(), cost
    )
