"""Predictions while the sensors are silent."""

import math
from collections.abc import Iterable
from dataclasses import replace

from mhe_ros.assembly import assemble
from mhe_ros.config.records import with_method
from mhe_ros.estimator import priors
from mhe_ros.estimator.results import Estimate
from mhe_ros.estimator.timeline import Timeline
from mhe_ros.jit.views import Vector
from mhe_ros.solver.solver import Solver


class Forecast:
    """A filter that branches off the estimator. The estimator never hears of it, so no later
    estimate depends on when predictions were made."""

    def __init__(self, source: Timeline) -> None:
        config = with_method(source.config, "ekf", 0)
        self._source, self._branch = source, Timeline(config, Solver(assemble(config)))
        self._branch.layout = source.layout
        self._untouched, self.is_running = self._branch.snapshot(), False

    def set_input(self, t: float, values: Vector) -> None:
        if self.is_running:
            self._branch.problem.sample.stamped_inputs[:] = values
            self._branch.record_inputs(t)

    def at(self, t: float, fallbacks: Iterable[tuple[float, Vector]]) -> Estimate:
        """`t` is after the estimator's newest sample. `fallbacks` are stamped inputs that the
        estimator has not been given yet."""
        if not (self.is_running and t > self._branch.progress.time):
            self._branch_off()
        for stamp, values in fallbacks:
            self.set_input(stamp, values)
        return self._branch.estimate(t)

    def _branch_off(self) -> None:
        source, branch = self._source, self._branch
        branch.restore(self._untouched)
        branch.retune(with_method(source.config, "ekf", 0))
        branch.solver.restore_inputs(source.solver.snapshot())
        last, unchanged = source.progress.last, [math.nan] * source.layout.ns
        assert last is not None
        branch.take_over(replace(source.progress, algebraics=tuple(last.z), open_heading=-1))
        branch.solver.window.origin[:] = source.solver.window.origin
        branch.start_from(priors.prior_with(source.config, last, unchanged, unchanged))
        self.is_running = True
