"""The time between samples: how it is cut into the integrator's steps, and when it is too long."""

import math

from mhe_ros.config.records import Config
from mhe_ros.estimator.progress import Progress
from mhe_ros.solver.intervals import MOST_STEPS


class Gaps:
    def __init__(self, config: Config, progress: Progress) -> None:
        self._progress, self._substeps = progress, config.substeps
        self._max_step = (config.period or 0.0) / config.substeps
        self.longest = MOST_STEPS * self._max_step or 1e300  # that can be integrated

    def max_step(self, t: float) -> float:
        """Of the integrator, up to a sample at t."""
        if self._max_step:
            return self._max_step
        gap, usual = t - self._progress.time, self._progress.interval
        return (usual if usual > gap / 100 else gap / 100 if usual else gap) / self._substeps

    def learn_interval(self, t: float) -> None:
        """Where no period is configured."""
        gap, usual = t - self._progress.time, self._progress.interval
        if 0 < gap < math.inf and not self._max_step:
            self._progress.interval = 0.8 * usual + 0.2 * min(gap, 10 * usual) if usual else gap
