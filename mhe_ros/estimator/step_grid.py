"""When a discrete model takes its steps, given samples that come at other times."""

import math

from mhe_ros.estimator.progress import Progress

# Samples so nearly a period apart are each a step, so that a clock's drift never adds one.
_ON_STEP = 0.1


class StepGrid:
    def __init__(self, period: float, progress: Progress) -> None:
        self.period, self._progress = period, progress

    def is_next_step(self, t: float) -> bool:
        progress = self._progress
        is_on_step = 1 - _ON_STEP <= (t - progress.time) / self.period <= 1 + _ON_STEP
        return is_on_step and not (progress.lead or progress.is_crowded)

    def is_within_newest_step(self, t: float) -> bool:
        return (t - self._progress.time) / self.period + self._progress.lead <= 0.5

    def note_sample_within_step(self, t: float) -> None:
        if t - self._progress.time > _ON_STEP * self.period:
            self._progress.is_crowded = True

    def steps_until(self, t: float) -> tuple[int, float]:
        """The steps up to a later sample, and its lead over the last of them, in periods. Samples
        with others between them do not set the pace."""
        progress = self._progress
        periods = min((t - progress.time) / self.period, 1e18)
        if not progress.is_crowded and periods > 0.5 and abs(periods - round(periods)) <= _ON_STEP:
            return round(periods), 0.0
        taken = max(math.ceil(periods + progress.lead - 0.5), 1)
        return taken, periods + progress.lead - taken
