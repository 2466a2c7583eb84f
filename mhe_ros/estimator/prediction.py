"""Estimates between samples, by `solver.running`."""

import math

import numpy as np

from mhe_ros.config.records import Config
from mhe_ros.estimator.gaps import Gaps
from mhe_ros.estimator.progress import Progress
from mhe_ros.estimator.results import Estimate, Layout, Predicted, part_of
from mhe_ros.solver.records import ON_ERROR, ON_NOISE, ON_STAGE
from mhe_ros.solver.solver import Solver

# Inputs since the sample, from which on a whole step of the window would be slow.
_MANY_INPUTS = 8


class Prediction:
    def __init__(
        self, solver: Solver, config: Config, layout: Layout, progress: Progress, gaps: Gaps
    ) -> None:
        self._solver, self._layout, self._progress, self._gaps = solver, layout, progress, gaps
        self._running, self._result = solver.problem.running, solver.problem.running.result.whole
        self._running.result.innovation[:] = self._running.result.innovation_std[:] = math.nan
        has_only_bounds = np.isin(solver.problem.limits.kind, (ON_STAGE, ON_ERROR, ON_NOISE)).all()
        self._applies = bool(has_only_bounds and not (config.model.discrete or config.algebraics))
        self._is_always_preferred = bool(config.rate or solver.rotations)
        self._noise = self._running.noise
        self._start: Estimate | None = None
        if self._applies and self._is_always_preferred:
            _ = solver.predict  # Compiles it before the first sample.

    def is_preferred(self) -> bool:
        """To a sample without readings, which also takes another step on the whole window."""
        if self._is_always_preferred:
            return True
        history = self._solver.problem.inputs
        earlier = history.count - _MANY_INPUTS
        return bool(earlier > 0 and history.time[earlier] > self._progress.time)

    def at(self, t: float, status: str) -> Estimate | None:
        """None where it cannot be had: that takes a sample without readings."""
        progress = self._progress
        if not self._applies or progress.last is None or t - progress.time > self._gaps.longest:
            return None
        if progress.last is not self._start:
            running, self._start = self._running, progress.last
            running.start.values[:] = progress.last.values
            running.start.root.ravel()[:] = part_of(progress.last, "root")
            running.start_time, running.settled.time = progress.time, -math.inf
        if not self._solver.predict(t, self._gaps.max_step(t)):
            return None
        return Predicted(self._layout, t, self._result.tobytes(), status, self._noise.tobytes())

    def forget(self) -> None:
        self._start = None
