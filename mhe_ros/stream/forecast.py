"""Predictions while the sensors are silent."""

import math
from dataclasses import replace

from mhe_ros.config.records import with_method
from mhe_ros.estimators import recovery
from mhe_ros.estimators.estimator import Estimator
from mhe_ros.estimators.results import Estimate
from mhe_ros.jit.views import Vector


class Forecast:
    """A filter that branches off the estimator. The estimator never hears of it, so no later
    estimate depends on when predictions were made."""

    def __init__(self, source: Estimator) -> None:
        self._source, config = source._timeline, source._timeline.config
        self._filter = Estimator(config.model, with_method(config, "ekf", 0))
        self.is_running = False

    def set_input(self, t: float, values: Vector) -> None:
        if self.is_running:
            self._filter.set_input(t, values)

    def at(self, t: float) -> Estimate:
        """`t` is after the estimator's newest sample, and after the last prediction."""
        if not self.is_running:
            self._branch_off()
        return self._filter.step(t, None)

    def _branch_off(self) -> None:
        source, branch = self._source, self._filter._timeline
        self._filter.reset()
        branch.retune(with_method(source.config, "ekf", 0))
        branch.solver.restore_inputs(source.solver.snapshot())
        last, unchanged = source.progress.last, [math.nan] * source.layout.ns
        assert last is not None
        branch.progress = replace(source.progress, algebraics=tuple(last.z))
        branch.problem.sample.reading[:] = branch.problem.sample.inputs[:] = math.nan
        branch.start_from(recovery.prior_with(source.config, last, unchanged, unchanged))
        self.is_running = True
