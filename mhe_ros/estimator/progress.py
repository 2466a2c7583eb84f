"""What an estimator remembers beside the solver's window."""

import math
from dataclasses import dataclass

from mhe_ros.estimator.reopening import PATIENCE
from mhe_ros.estimator.results import Estimate
from mhe_ros.solver.solver import State


@dataclass
class Progress:
    time: float = -math.inf  # of the newest node
    origin: float = math.inf  # of the first input, until there is a node
    nodes: int = 0  # since the last start
    searched: int = 0  # `nodes` when the window was last settled
    failures: int = 0
    interval: float = 0.0  # the usual one, where no period is configured
    lead: float = 0.0  # of `time` over a discrete model's own time, in periods
    is_crowded: bool = False  # samples came between the newest step and the next
    patience: int = PATIENCE  # far readings before the prior is put on trial
    recovered: float = -math.inf  # `nodes` when it last failed one
    open_heading: int = -1  # the place in x of a heading that is still to be found
    heading_std: float = 0.0  # as it was when the search for that began
    heading_scatter: float = 0.0  # the variance that chance has given the rivals' costs
    rivals: tuple[tuple[float, State], ...] = ()  # windows with other headings, after their costs
    algebraics: tuple[float, ...] = ()  # consistent with the prior
    last: Estimate | None = None
