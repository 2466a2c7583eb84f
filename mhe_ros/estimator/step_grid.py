"""When a discrete model takes its steps, given samples that come at other times."""

import itertools
import math
from collections.abc import Sequence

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


def steps_of(times: Sequence[float], is_sample: Sequence[bool], period: float) -> list[int]:
    """The step to which the estimator would give each of a run's rows, counted from the first."""
    progress, steps, taken = Progress(time=times[0]), [], 0
    grid, has_begun = StepGrid(period, progress), False
    for t, has_readings in zip(times, is_sample, strict=True):
        if not has_readings:
            steps.append(taken + round((t - progress.time) / period + progress.lead))
            continue
        if not grid.is_within_newest_step(t):
            count, lead = grid.steps_until(t)
            taken, progress.time, progress.lead, progress.is_crowded = taken + count, t, lead, False
        elif has_begun:
            grid.note_sample_within_step(t)
        else:
            progress.time = t
        steps.append(taken)
        has_begun = True
    return list(itertools.accumulate(reversed(steps), min))[::-1]
