"""Moving horizon estimation that solves each window's problem to convergence."""

import time

import numpy as np

from mhe_ros.config.records import Config
from mhe_ros.methods.arrival.qr import QrUpdate
from mhe_ros.methods.flags import NOT_CONVERGED, UNUSABLE
from mhe_ros.methods.optimisers.gauss_newton import GaussNewton
from mhe_ros.methods.rti import RealTimeIteration
from mhe_ros.solver.records import RELAXED, SAW_RELAXED
from mhe_ros.solver.solver import Solver

_UNMET = 0.01  # in standard deviations of the limited quantity


class Converged(RealTimeIteration):
    def __init__(self, solver: Solver, config: Config, arrival: QrUpdate) -> None:
        super().__init__(solver, config, arrival)
        self.settings = config.method
        self.iteration = GaussNewton(solver, self.arrival.gauge)
        solver.limited_values()  # Compiles it before the first sample.

    def estimate(self) -> int:
        return self.add_readings() | self.finish()

    def add_readings(self) -> int:
        flags: int = self.solver.take_readings(self.size)
        self.solver.measurement_update(self.size)
        return flags

    def finish(self) -> int:
        flags = self.solve()
        return flags if flags & UNUSABLE else flags | self.solver.watch_sensors()

    def solve(self) -> int:
        deadline = time.perf_counter() + self.settings.time_limit
        from_readings = self.solver.problem.flags
        self.solver.accept_sample()
        flags = self.iteration.converge(
            self.settings.tolerance, self.settings.max_iterations, deadline
        )
        return from_readings | flags | (self._mark_unmet() if flags & NOT_CONVERGED else 0)

    def _mark_unmet(self) -> int:
        """Curved inequalities can contradict each other though no linearisation of them does."""
        solver, limits, size = self.solver, self.solver.problem.limits, self.solver.window.size
        solver.infeasibility(1)
        values, margin = solver.limited_values(), _UNMET * solver.problem.linear.limit_std[:size]
        sides = 1 * (values < limits.lower - margin) - (values > limits.upper + margin)
        solver.report_iterate(np.where(sides, RELAXED * sides, solver.window.active[:size]))
        return SAW_RELAXED * bool(sides.any())
