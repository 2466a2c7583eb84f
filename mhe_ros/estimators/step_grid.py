"""When a discrete model takes its steps, given samples that come at other times."""

import math

# Samples so nearly a period apart are each a step, so that a clock's drift never adds one.
ON_STEP = 0.1


def is_within_step(periods: float, lead: float) -> bool:
    """Whether a sample belongs to the step of another, which came so many periods before it."""
    return periods + lead <= 0.5


def steps_over(periods: float, lead: float, is_crowded: bool) -> tuple[int, float]:
    """The steps up to a later sample, and its lead over the last of them, in periods. Samples with
    others between them do not set the pace."""
    periods = min(periods, 1e18)
    if not is_crowded and periods > 0.5 and abs(periods - round(periods)) <= ON_STEP:
        return round(periods), 0.0
    taken = max(math.ceil(periods + lead - 0.5), 1)
    return taken, periods + lead - taken
