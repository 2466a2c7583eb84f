"""The arrival costs of Alessandri et al., whose weight is the user's."""

from mhe_ros.assembly import prior_root
from mhe_ros.config.records import Config
from mhe_ros.methods.arrival.qr import QrUpdate
from mhe_ros.solver.shooting import FIRST_INTERVAL
from mhe_ros.solver.solver import Solver


class FixedWeight(QrUpdate):
    """Alessandri et al.: the configured prior's weight, around the last estimate of node 1."""

    def __init__(self, solver: Solver, config: Config) -> None:
        super().__init__(solver, config)
        self._root = prior_root(config)

    def update(self) -> None:
        self.problem.recursion.arrival_mean[: self.ns] = self.solver.window.point[1, : self.ns]
        self.problem.recursion.arrival_root[:, : self.ns] = self._root


class PropagatedMean(FixedWeight):
    """Their E°: the same weight, around node 0's estimate carried forward with no noise."""

    def update(self) -> None:
        point, ns = self.solver.window.point, self.ns
        disturbances = point[0, ns:].copy()
        if disturbances.any():
            point[0, ns:] = 0
            self.solver.linearise(FIRST_INTERVAL)
            point[0, ns:] = disturbances
        super().update()
        self.problem.recursion.arrival_mean[: self.nx] += self.problem.linear.defect[0, : self.nx]
