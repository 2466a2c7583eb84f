"""Moving horizon estimation that solves each window's problem to convergence."""

import time

from mhe_ros.config.records import Config
from mhe_ros.estimators.gauss_newton import GaussNewton
from mhe_ros.estimators.rti import RealTimeIteration
from mhe_ros.solver.solver import Solver


class Converged(RealTimeIteration):
    def __init__(self, solver: Solver, config: Config) -> None:
        super().__init__(solver, config)
        self.settings = config.method
        self.iteration = GaussNewton(solver)

    def finish(self) -> int:
        deadline = time.perf_counter() + self.settings.time_limit
        from_readings = self.solver.problem.flags
        self.solver.accept_sample()
        return from_readings | self.iteration.converge(
            self.settings.tolerance, self.settings.max_iterations, deadline
        )
