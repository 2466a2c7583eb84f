"""Running an estimator over the runs under given levels, here or in worker processes."""

import functools
import itertools
import math
import time
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from enum import Enum
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mhe_ros.config.parse import load_config
from mhe_ros.config.records import Config, with_method
from mhe_ros.config.variables import DEFAULT_GATE
from mhe_ros.document.range import Range
from mhe_ros.errors import MheError
from mhe_ros.estimator.estimator import Estimator, inside_of
from mhe_ros.estimator.results import Estimate, parts_of
from mhe_ros.estimator.status import OK, words_of
from mhe_ros.jit.views import Matrix, Vector
from mhe_ros.logs.runs import Run
from mhe_ros.stream.message import rows_with_values
from mhe_ros.tuning.levels import with_levels
from mhe_ros.workers import Spread

# What a sample costs at which the estimator lost its way, so that losing it never pays.
LOST = 1e4
_HORIZON, _LONGEST_SEARCH = 20, 400
_FOUND_ANGLE = 0.1  # the std of a rotation that the filter starts from


class Kind(Enum):
    FILTER = "an EKF without gates or robust losses, which is quick and smooth in the levels"
    CONFIGURED = "the user's method"
    UNBOUNDED = "that, without the bounds on errors by which a withheld reading would still act"


class Innovations(NamedTuple):
    """A row for each sample."""

    errors: Matrix
    stds: Matrix
    cost: Vector  # minus the log-likelihood, but for a constant
    values: Matrix  # the estimates
    value_stds: Matrix


class Passes:
    """Makes the passes of one tuning job."""

    def __init__(self, config: Config, runs: Sequence[Run], tick: Callable[[int], object]) -> None:
        self.config, self._job, self._tick = config, uuid.uuid4(), tick
        self._starts = [good_start(config, run) for run in runs]
        self.spread: Spread = lambda function, calls: itertools.starmap(function, calls)

    def seconds(self, runs: Sequence[Run]) -> float:
        """How long the filter takes for these, once it is compiled."""
        self([{}], [run.first(2) for run in runs])
        started = time.perf_counter()
        self([{}], runs)
        return time.perf_counter() - started

    def __call__(
        self, points: Sequence[Mapping[str, float]], runs: Sequence[Run], kind: Kind = Kind.FILTER
    ) -> list[list[Innovations]]:
        """For each set of levels, the innovations of each run."""
        file, results = self.config.files[0].absolute(), []
        starts = self._starts if kind is Kind.FILTER else [{}] * len(runs)
        calls = [
            (file, self._job, levels, start, run, kind)
            for levels in points
            for start, run in zip(starts, runs, strict=True)
        ]
        for result in self.spread(innovations, calls):
            if isinstance(result, MheError):
                raise result
            results.append(result)
            self._tick(1)
        return [results[i : i + len(runs)] for i in range(0, len(results), len(runs))]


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


def _parts_along(estimator: Estimator, run: Run) -> tuple[dict[str, Matrix], list[str]]:
    """With the statuses, but for those of the last samples if none of them was lost."""
    start = run.first(1)
    estimates, (t, *values) = estimates_along(estimator, start), (p[len(start.t) :] for p in run)
    rest, parts = Run(t, *values), parts_of(estimates)
    if later := inside_of(estimator).filtered_ahead(rest):
        parts = {name: np.vstack([part, later[name]]) for name, part in parts.items()}
    else:
        parts = parts_of(estimates := estimates + estimates_along(estimator, rest))
    return parts, [estimate.status for estimate in estimates]


def good_start(config: Config, run: Run) -> dict[str, float]:
    """The first states as one window sees them. From a poor prior a filter may not recover."""
    samples = max(_HORIZON, _samples_to_find_heading(config, run))
    method = "converged" if samples == _HORIZON else "rti"
    estimator = Estimator(
        config.model, with_method(config, method, samples + 1, config.method.starts)
    )
    estimates_along(estimator, run.first(samples))
    inside_of(estimator).settle()
    return dict(zip(config.names, estimator.window().x[0].tolist(), strict=False))


def _samples_to_find_heading(config: Config, run: Run) -> int:
    """With a few more for it to settle. Zero if it is known, or not found soon enough."""
    if not config.model.rotations:
        return 0
    estimator, done = (
        Estimator(config.model, with_method(config, "rti", 4, config.method.starts)),
        0,
    )
    for samples in range(1, min(run.samples, _LONGEST_SEARCH)):
        rows = len(run.first(samples).t)
        estimates_along(estimator, Run(*(part[done:rows] for part in run)))
        if not inside_of(estimator).is_seeking_heading:
            return samples + 4
        done = rows
    return 0


@functools.lru_cache(maxsize=len(Kind))
def _estimator_of(config_file: Path, job: object, kind: Kind) -> tuple[Estimator, Config]:
    config = load_config(config_file)
    # A limit on time would make the result depend on the machine's load.
    config = replace(config, method=replace(config.method, time_limit=math.inf))
    if kind is Kind.FILTER:
        plain = [replace(m, loss="quadratic", gate=DEFAULT_GATE) for m in config.measurements]
        config = with_method(replace(config, measurements=plain), "ekf", 0)
    elif config.method.name == "full_information":  # Its time grows with the square of the run.
        config = with_method(config, "converged", _HORIZON, config.method.starts)
    if kind is Kind.UNBOUNDED:
        sensors = [replace(m, error_bounds=Range()) for m in config.measurements]
        config = replace(config, measurements=sensors)
    return Estimator(config.model, config), config


def innovations(
    config_file: Path,
    job: object,
    levels: Mapping[str, float],
    start: Mapping[str, float],
    run: Run,
    kind: Kind = Kind.FILTER,
) -> Innovations:
    """It takes a file so that it can run in a worker, which keeps the estimator for one `job`."""
    estimator, config = _estimator_of(config_file, job, kind)
    estimator.reset()
    inside_of(estimator).retune(with_levels(config, levels))
    if start and "initial" not in config.covariances:
        turns = [part for g, _ in config.groups.values() if g.is_rotation for part in g.parts]
        stds = {v.name: min(v.std, _FOUND_ANGLE) for v in config.states if v.name in turns}
        estimator.set_state(start, stds)
    parts, statuses = _parts_along(estimator, run)
    nis, _, log_determinant = parts["statistics"].T
    losses = {"restarted", "model_failed", *["gated"] * (kind is Kind.FILTER)}
    is_lost = np.zeros(len(nis), bool)
    is_lost[: len(statuses)] = [s != OK and not losses.isdisjoint(words_of(s)) for s in statuses]
    cost = np.where(is_lost, LOST, (nis + log_determinant) / 2)
    columns = parts["innovation"], parts["innovation_std"], cost
    return Innovations(*(part.copy() for part in (*columns, parts["values"], parts["std"])))
