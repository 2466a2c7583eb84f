"""The MIX and MAX estimators of Ji et al., which also weigh the largest stage cost."""

from mhe_ros.config.records import Config
from mhe_ros.methods.arrival.qr import QrUpdate
from mhe_ros.methods.converged import Converged
from mhe_ros.methods.flags import NOT_CONVERGED, UNUSABLE
from mhe_ros.methods.optimisers.interior_point import InteriorPoint
from mhe_ros.solver.records import MODEL_FAILED, SAW_RELAXED
from mhe_ros.solver.solver import Solver


class WorstStage(Converged):
    """Least squares gives the start and the covariance. It is also the answer, marked as not
    converged, where the inequalities cannot all hold or IPOPT fails."""

    def __init__(self, solver: Solver, config: Config, arrival: QrUpdate) -> None:
        super().__init__(solver, config, arrival)
        self.program = InteriorPoint(solver, config)

    def solve(self) -> int:
        flags = super().solve()
        if flags & (UNUSABLE | SAW_RELAXED | MODEL_FAILED) or not self.program.solve():
            return flags | NOT_CONVERGED
        self.solver.report_iterate(self.program.active_limits())
        return flags & ~NOT_CONVERGED
