"""A sample's phases, in their order: the window's preparation, the sample's, and the estimation.

Each phase first does those before it, unless they are done. So callers need not know what was
prepared ahead. They only say when they have changed what a preparation was made from.
"""

import math

from mhe_ros.config.records import Config
from mhe_ros.estimator.gaps import Gaps
from mhe_ros.estimator.progress import Progress
from mhe_ros.methods.optimisers.multistart import Multistart
from mhe_ros.methods.registry import method_of
from mhe_ros.solver.solver import Solver

# What is prepared, if it is not the sample at some time. No sample has either as its time.
_NOTHING, _WINDOW = -math.inf, math.inf


class Phases:
    def __init__(self, solver: Solver, config: Config, progress: Progress, gaps: Gaps) -> None:
        self._solver, self._progress, self._gaps = solver, progress, gaps
        self.method = method_of(solver, config)
        self.search = Multistart(solver, config, self.method.arrival.gauge)
        # The numbers of nodes at which `settle` has work to do.
        self._settles = range(1, 1 << 62) if self.method.solves_ahead else self.search.sizes
        self._preview = solver.preview_readings
        self.prepared = _NOTHING

    @property
    def has_window(self) -> bool:
        return self.prepared != _NOTHING

    @property
    def has_sample(self) -> bool:
        return math.isfinite(self.prepared)

    def prepare_window(self) -> None:
        if self.prepared == _NOTHING:
            if self._progress.nodes in self._settles:
                self.settle()
            self.method.prepare_window()
        self.prepared = _WINDOW

    def prepare_sample(self, t: float) -> None:
        self.prepare_window()
        self.method.prepare_sample(t, self._gaps.max_step(t))
        self.prepared = t

    def estimate(self, t: float) -> int:
        """Take the sample that is in the problem's buffers. Returns flags."""
        if self.prepared != t:
            self.prepare_sample(t)
        self.prepared = _NOTHING
        if self._preview:
            self._preview(self._solver.window.size)
        return self.method.estimate()

    def revise(self, node: int) -> int:
        """Take late readings, after `settle`. Returns flags."""
        if self.method.solves_ahead:
            self._progress.searched = 0
        if self._preview:
            self._preview(node)
        return self.method.revise(node)

    def settle(self) -> None:
        """Call it before the window changes. It does whatever part of the preparation changes the
        window too, so that no result depends on whether that was done before other data came."""
        progress, inputs = self._progress, self._solver.problem.sample.inputs
        if progress.nodes in self._settles and progress.searched != progress.nodes:
            pending = inputs.copy()
            self.method.solve_ahead()
            if progress.nodes in self.search.sizes:
                self.search.run()
                self.method.solve_ahead()
            progress.searched, inputs[:] = progress.nodes, pending
        self.discard()

    def discard(self) -> None:
        self.prepared = _NOTHING

    def discard_sample_after(self, t: float) -> None:
        if self.prepared > t:
            self.prepared = _WINDOW
