"""A search for the best minimum, while the window grows.

From a poor prior, Gauss-Newton can stay in a local minimum however often it iterates, and the
arrival cost then remembers it for good. So the window is also solved from points drawn from the
prior, and the cheapest solution goes on. This is part of the preparation phase.
"""

import math
from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from mhe_ros.config.records import Config
from mhe_ros.declaration.quantities import stack
from mhe_ros.methods.flags import UNUSABLE
from mhe_ros.methods.optimisers.gauge import Gauge
from mhe_ros.methods.optimisers.gauss_newton import GaussNewton
from mhe_ros.solver.shooting import NEW_SAMPLE, WHOLE_WINDOW
from mhe_ros.solver.solver import Solver

_TOLERANCE = 1e-2
_ITERATIONS = 15
# The cost of one standard deviation of infeasibility, for a start that did not converge.
_PENALTY = 100.0
# Two solutions whose costs are closer are the same minimum, or equally good.
_MARGIN = 0.01


class Multistart:
    def __init__(self, solver: Solver, config: Config, gauge: Gauge | None = None) -> None:
        self.solver, self.iteration, self._gauge = solver, GaussNewton(solver, gauge), gauge
        # Pairs of opposite draws, so that both sides of the prior are tried.
        normal = np.random.default_rng(0).normal(size=(config.method.starts, len(config.estimated)))
        self.draws = np.stack([normal, -normal], 1).reshape(-1, normal.shape[1])[: len(normal) - 1]
        self._is_needed = bool(config.method.horizon) and not _is_convex(config)
        is_needed = self._is_needed and len(self.draws)
        self.sizes = _search_sizes(config.method.horizon + 1) if is_needed else frozenset()

    def run(self, more_draws: Sequence[NDArray[Any]] = ()) -> float:
        """Returns the cost of the solution that goes on. Draws are shocks of the prior."""
        solver = self.solver
        solver.shift(0)
        before = solver.snapshot()
        best_cost, best = self._solve(), before
        if best_cost < math.inf:
            best = solver.snapshot()
        for draw in [*self.draws, *more_draws] if self._is_needed else ():
            solver.restore(before)
            self._simulate_from(draw)
            if (cost := self._solve()) < best_cost - _MARGIN:
                best_cost, best = cost, solver.snapshot()
        solver.restore(best)
        if self._gauge and best_cost < math.inf:  # Its terms were those of the start.
            for _ in range(2):
                self.iteration.converge(_TOLERANCE, _ITERATIONS)
        if solver.problem.noise.is_carried:  # It was carried along the guesses before this one.
            solver.window.has_noise_root[:] = 0
            solver.linearise(WHOLE_WINDOW)
        return best_cost

    def _solve(self) -> float:
        if self.iteration.converge(_TOLERANCE, _ITERATIONS) & UNUSABLE:
            return math.inf
        self.solver.linearise(WHOLE_WINDOW)
        cost: float = self.solver.total_cost() + _PENALTY * self.solver.infeasibility(1)
        return cost if cost < math.inf else math.inf

    def _simulate_from(self, draw: NDArray[Any]) -> None:
        window, lower, upper = self.solver.window, self.iteration.lower, self.iteration.upper
        size, ns = window.size, len(draw)
        start = np.zeros_like(lower)
        start[:ns] = window.arrival_mean[:ns] + window.arrival_root[:, :ns] @ draw
        # Mirror a draw at its bound: clipping would put many starts on the same face.
        start = np.where(start < lower, 2 * lower - start, start)
        start = np.where(start > upper, 2 * upper - start, start)
        window.point[0], window.shock[0], window.arrival_shock[:ns] = start, 0, draw
        self.solver.problem.sample.inputs[:] = np.nan
        noise_root = window.noise_root.copy()  # Costs compare only under the same noise.
        for k in range(1, size):
            np.clip(window.point[k - 1], lower, upper, out=window.point[k - 1])
            window.size = k
            self.solver.linearise(NEW_SAMPLE)
        window.size, window.noise_root[:] = size, noise_root


def _search_sizes(full: int) -> frozenset[int]:
    """Every small window, then ever fewer, so that the total work stays linear in the horizon."""
    sizes, size = {full}, 1
    while size < full:
        sizes.add(size)
        size += 1 + size // 8
    return frozenset(sizes)


def _is_convex(config: Config) -> bool:
    model = config.model
    if any(m.loss == "cauchy" for m in config.measurements) or any(o.angle for o in model.outputs):
        return False
    estimated = [p for p in model.parameters if p.name not in config.fixed]
    unknowns = stack(model.states + estimated + model.disturbances + model.algebraics)
    functions = stack(model.equations + model.outputs + model.constraints)
    everything = ca.vertcat(functions, *model.dynamics.values())
    return not ca.depends_on(ca.jacobian(everything, unknowns), unknowns)
