"""The phases of a model with rotations: large turns, and the search for an unknown heading."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mhe_ros.config.records import Config
from mhe_ros.estimator.gaps import Gaps
from mhe_ros.estimator.heading import HeadingSearch
from mhe_ros.estimator.phases import Phases
from mhe_ros.estimator.progress import Progress
from mhe_ros.methods.flags import UNUSABLE
from mhe_ros.methods.optimisers.turns import Turns
from mhe_ros.methods.rti import RealTimeIteration
from mhe_ros.rotations import scipy_rotation
from mhe_ros.solver.solver import Solver

# A prior std, in radians, from which on a heading or a tilt counts as unknown.
UNKNOWN_ANGLE = 1.0


class TurningPhases(Phases):
    def __init__(self, solver: Solver, config: Config, progress: Progress, gaps: Gaps) -> None:
        super().__init__(solver, config, progress, gaps)
        scipy_rotation()  # Its import must not hold up the first sample.
        self._window, self._turns = solver.window, Turns(solver)
        self._heading = HeadingSearch(solver, progress)
        # Rivals must keep the same nodes, and their linear steps tell them apart well enough.
        self._configured, self._plain = (
            self.method,
            RealTimeIteration(solver, config, self.method.arrival),
        )
        places, may_search = solver.rotations.places, bool(self.search.sizes)
        self._headings = [i for i in places[2::3] if i < len(config.states) and may_search]
        self._tilts = [i for n, i in enumerate(places) if n % 3 < 2 and may_search]
        self._is_unknown = [v.std >= UNKNOWN_ANGLE for v in config.estimated]

    def estimate(self, t: float) -> int:
        is_first = not self._window.size
        stds = np.linalg.norm(self._window.arrival_root, axis=1) if is_first else None
        flags = self._with_rivals(lambda: Phases.estimate(self, t))
        if stds is not None and not flags & UNUSABLE:
            flags |= self._begin(stds)
        return self._finish(flags)

    def revise(self, node: int) -> int:
        solver, window, t = self._solver, self._window, float(self._window.time[node])

        def revise_one() -> int:
            solver.shift(0)
            if node == window.size or window.time[node] != t:
                solver.insert_node(node, t)
            return Phases.revise(self, node)

        return self._finish(self._with_rivals(revise_one))

    def prepare_window(self) -> None:
        self.method = self._plain if self._progress.rivals else self._configured
        super().prepare_window()

    def settle(self) -> None:
        """Beyond the first sample, the search for a heading takes the place of the general one,
        which would solve each window of many inputs dozens of times."""
        progress = self._progress
        self.method = self._plain if progress.rivals else self._configured
        is_replaced = progress.nodes > 1 and any(self._is_unknown[i] for i in self._headings)
        if progress.rivals or (is_replaced and progress.searched != progress.nodes):
            pending = self._solver.problem.sample.inputs.copy()
            self.method.solve_ahead()
            progress.searched, self._solver.problem.sample.inputs[:] = progress.nodes, pending
        super().settle()

    def _with_rivals(self, step: Callable[[], int]) -> int:
        if not self._progress.rivals:
            return step()

        def anew() -> int:
            self.discard()
            return step()

        return self._heading.step(step(), anew)

    def _begin(self, stds: NDArray[Any]) -> int:
        """After a window's first sample, under a prior with these stds."""
        unknown = [i for i in self._headings if stds[i] >= UNKNOWN_ANGLE]
        self._progress.open_heading = unknown[0] if unknown else -1
        self._progress.heading_std = float(stds[unknown[0]]) if unknown else 0.0
        if not any(stds[i] >= UNKNOWN_ANGLE for i in self._tilts):
            return 0
        inputs = self._solver.problem.sample.inputs
        pending = inputs.copy()
        self.search.run()  # Upside down, no gradient leads the right way.
        inputs[:] = pending
        return self._turns.solve_on()

    def _finish(self, flags: int) -> int:
        progress = self._progress
        if progress.open_heading < 0:
            return self._turns.follow(flags)
        if not progress.rivals:
            flags = self._turns.follow(flags, spared=progress.open_heading)
        if not flags & UNUSABLE and self._heading.is_found():
            flags = self._turns.follow(flags | self._turns.solve_on())
        return flags
