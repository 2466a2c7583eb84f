"""Gauss-Newton iterations to convergence on the window, with a line search.

The merit function is the cost plus a penalty on the infeasibility. The penalty grows until the
step is a direction of descent, which needs no multipliers.
"""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mhe_ros.methods.flags import NOT_CONVERGED, UNUSABLE
from mhe_ros.methods.optimisers.gauge import Gauge
from mhe_ros.solver.records import MODEL_FAILED, ON_STAGE, SAW_RELAXED
from mhe_ros.solver.shooting import WHOLE_WINDOW
from mhe_ros.solver.solver import Solver

_ARMIJO = 1e-4
_SHORTEST = 1e-4
# Below this step, in standard deviations, rounding hides the change of the merit function.
_TOO_SMALL_TO_JUDGE = 1e-5


class GaussNewton:
    def __init__(
        self, solver: Solver, gauge: Gauge | None = None, tick: Callable[[], object] = lambda: None
    ) -> None:
        self._tick = tick
        self.solver, self._gauge = solver, gauge
        self._linearise_tilted: Callable[[], None] | None = None
        window, limits = solver.window, solver.problem.limits
        self.iterate = (window.point, window.shock, window.arrival_shock)
        self.lower = np.full(window.point.shape[1], -np.inf)
        self.upper = -self.lower
        bounds = (limits.kind == ON_STAGE) & (limits.index < solver.problem.plant.ns)
        self.lower[limits.index[bounds]] = limits.lower[bounds]
        self.upper[limits.index[bounds]] = limits.upper[bounds]
        self._penalty, self._length, self._direction = 1.0, 1.0, np.zeros(0)

    def converge(
        self, tolerance: float, iterations: int, deadline: float = math.inf, arriving: int = 0
    ) -> int:
        """Iterate until the step is under `tolerance` standard deviations. Returns flags.

        `arriving` is 1 if the window is solved ahead of a sample, and has room for it.
        """
        solver, window = self.solver, self.solver.window
        solver.shift(arriving)
        np.clip(window.point, self.lower, self.upper, out=window.point)
        solver.linearise(WHOLE_WINDOW)
        self._linearise_tilted = self._gauge.tilt_window() if self._gauge else None
        try:
            return self._iterate(tolerance, iterations, deadline)
        finally:
            self._linearise_tilted = None

    def _iterate(self, tolerance: float, iterations: int, deadline: float) -> int:
        solver, window = self.solver, self.solver.window
        self._penalty, self._length, self._direction = 1.0, 1.0, np.zeros(0)
        for iteration in range(iterations):
            self._tick()
            solver.filter_nodes(0, window.size)
            flags = solver.solve_qp()
            if flags & UNUSABLE:
                return flags
            size = solver.step_size()
            if size <= tolerance:
                solver.take_step()
                return flags
            is_last = iteration + 1 == iterations or time.perf_counter() > deadline
            self._choose_length()
            # The merit function knows neither relaxed inequalities nor a failed model.
            if size < _TOO_SMALL_TO_JUDGE or flags & (SAW_RELAXED | MODEL_FAILED):
                self.move(self.save(), self._length)
            else:
                is_last = not self._search_line() or is_last
            if is_last:
                break
        solver.report_iterate()  # The line search has not vouched for a further step.
        return flags | NOT_CONVERGED

    def _choose_length(self) -> None:
        """Where curvature that Gauss-Newton leaves out makes steps swing back and forth, the last
        two tell the length that would end it."""
        window, step = self.solver.window, self.solver.problem.step
        before, shocks = self._direction, step.shock[: window.size] - window.shock[: window.size]
        self._direction = np.append(shocks, step.arrival_shock - window.arrival_shock)
        squares = float(np.vdot(before, before))
        left = float(np.vdot(self._direction, before)) / squares if 0 < squares < 1e200 else 1.0
        is_swinging = left < -0.3 or (left < 1 and self._length < 1)
        self._length = min(max(self._length / (1 - left), 0.01), 1.0) if is_swinging else 1.0

    def _search_line(self) -> bool:
        """Backtrack along the step, and leave the window linearised at the new iterate."""
        solver, start = self.solver, self.save()
        cost, infeasibility = solver.total_cost(), solver.infeasibility(1)
        saving = cost - solver.total_cost(after_step=True)
        if infeasibility > 0:
            self._penalty = max(self._penalty, -2 * saving / infeasibility)
        merit = cost + self._penalty * infeasibility
        expected = saving + self._penalty * infeasibility
        while self._length >= _SHORTEST:
            self.move(start, self._length)
            reached = solver.total_cost() + self._penalty * solver.infeasibility(0)
            if reached <= merit - _ARMIJO * self._length * expected + 1e-12 * merit:
                return True
            self._length *= 0.5
        self.move(start, 0.0)
        return False

    def save(self) -> list[NDArray[Any]]:
        return [array.copy() for array in self.iterate]

    def move(self, start: list[NDArray[Any]], length: float, scope: int = WHOLE_WINDOW) -> None:
        """Put the iterate at that fraction of the step from `start`, and linearise there."""
        window, step, size = self.solver.window, self.solver.problem.step, self.solver.window.size
        _, shock, arrival_shock = start
        window.point[:], window.shock[:], window.arrival_shock[:] = start
        if length:
            window.point[:size] += length * step.point[:size]
            window.shock[:size] += length * (step.shock[:size] - shock[:size])
            window.arrival_shock[:] += length * (step.arrival_shock - arrival_shock)
        if self._linearise_tilted:
            self._linearise_tilted()
        else:
            self.solver.linearise(scope)
