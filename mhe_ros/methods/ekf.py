"""The extended Kalman filter: a window of one sample, whose prior is the last estimate.

An estimate that breaks an inequality is projected onto it in the covariance's metric.
"""

from mhe_ros.config.records import Config
from mhe_ros.methods.arrival.qr import QrUpdate
from mhe_ros.methods.flags import UNUSABLE
from mhe_ros.methods.optimisers.turns import Turns
from mhe_ros.methods.rti import RealTimeIteration
from mhe_ros.solver.shooting import WHOLE_WINDOW
from mhe_ros.solver.solver import Solver


class ExtendedKalmanFilter(RealTimeIteration):
    def __init__(self, solver: Solver, config: Config, arrival: QrUpdate) -> None:
        super().__init__(solver, config, arrival)
        self._turns = Turns(solver) if solver.rotations else None

    def prepare_window(self, arriving: int = 1) -> None:
        self.solver.shift(arriving)
        self.size = self.solver.window.size
        self.solver.linearise(WHOLE_WINDOW)
        self.solver.filter_nodes(0, self.size)

    def prepare_sample(self, t: float, max_step: float) -> None:
        super().prepare_sample(t, max_step)
        if self._turns and self.size:  # A large turn is solved on, from the predicted prior.
            self.solver.keep_as_arrival(self.size)

    def estimate(self) -> int:
        return self._absorbed(super().estimate())

    def revise(self, node: int) -> int:
        return self._absorbed(super().revise(node))

    def _absorbed(self, flags: int) -> int:
        if self._turns:
            flags = self._turns.follow(flags)
        if not flags & UNUSABLE:
            self.solver.absorb_readings()
        return flags
