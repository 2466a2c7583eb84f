"""The MIX and MAX estimators of Ji et al., which also weigh the largest stage cost."""

from mhe_ros.config.records import Config
from mhe_ros.estimators.converged import Converged
from mhe_ros.estimators.interior_point import InteriorPoint
from mhe_ros.estimators.status import NOT_CONVERGED, UNUSABLE
from mhe_ros.solver.records import MODEL_FAILED, SAW_RELAXED
from mhe_ros.solver.solver import Solver


class WorstStage(Converged):
    """Least squares gives the start and the covariance. It is also the answer, marked as not
    converged, where the inequalities cannot all hold or IPOPT fails."""

    def __init__(self, solver: Solver, config: Config) -> None:
        super().__init__(solver, config)
        self.program = InteriorPoint(solver, config)

    def solve(self) -> int:
        flags = super().solve()
        if flags & (UNUSABLE | SAW_RELAXED | MODEL_FAILED) or not self.program.solve():
            return flags | NOT_CONVERGED
        self.solver.report_iterate(self.program.active_limits())
        return flags & ~NOT_CONVERGED
