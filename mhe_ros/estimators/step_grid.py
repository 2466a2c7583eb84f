"""When a discrete model takes its steps, given samples that come at other times."""

import math
from typing import NamedTuple

# Samples so nearly a period apart are each a step, so that a clock's drift never adds one.
ON_STEP = 0.1


class Steps(NamedTuple):
    taken: int
    lead: float  # of the sample over the last of them, in periods


def is_within_step(periods: float, lead: float) -> bool:
    """Whether a sample belongs to the step of another, which came so many periods before it."""
    return periods + lead <= 0.5


def steps_over(periods: float, lead: float, is_crowded: bool) -> Steps:
    """From one sample to one of a later step. With others between, they do not set the pace."""
    periods = min(periods, 1e18)
    if not is_crowded and periods > 0.5 and abs(periods - round(periods)) <= ON_STEP:
        return Steps(round(periods), 0.0)
    taken = max(math.ceil(periods + lead - 0.5), 1)
    return Steps(taken, periods + lead - taken)
