"""The extended Kalman filter: a window of one sample, whose prior is the last estimate.

An estimate that breaks an inequality is projected onto it in the covariance's metric.
"""

from mhe_ros.methods.flags import UNUSABLE
from mhe_ros.methods.rti import RealTimeIteration
from mhe_ros.solver.shooting import WHOLE_WINDOW


class ExtendedKalmanFilter(RealTimeIteration):
    def prepare_window(self, arriving: int = 1) -> None:
        self.solver.shift(arriving)
        self.size = self.solver.window.size
        self.solver.linearise(WHOLE_WINDOW)
        self.solver.filter_nodes(0, self.size)

    def estimate(self) -> int:
        return self._absorbed(super().estimate())

    def revise(self, node: int) -> int:
        return self._absorbed(super().revise(node))

    def _absorbed(self, flags: int) -> int:
        if not flags & UNUSABLE:
            self.solver.absorb_readings()
        return flags
