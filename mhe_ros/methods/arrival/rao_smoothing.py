"""The smoothing update of Rao et al."""

from mhe_ros.config.records import Config
from mhe_ros.methods.arrival.qr import QrUpdate
from mhe_ros.solver.solver import Solver


class SmoothingUpdate(QrUpdate):
    """Rao et al.: centre the prior on the smoothed estimate x̂ of node 1, and take out the readings
    that stay in the window.

    With V their unconstrained cost as a function of that state, this is the Kalman covariance Π
    around x̂ + Π ∇V(x̂) / 2: the mean from which the unconstrained smoother would arrive at x̂.
    """

    # Under a prior of root εL at x̂, the smoother's shock is -ε Lᵀ ∇V / 2, up to ε³.
    _EPSILON = 1e-20

    def __init__(self, solver: Solver, config: Config) -> None:
        super().__init__(solver, config)
        self._sweep_back = solver.sweep_back

    def update(self) -> None:
        solver, problem, recursion = self.solver, self.problem, self.problem.recursion
        problem.first = 0  # The window that gave x̂ had no noise on its parameters.
        solver.filter_nodes(0, 1)
        solved_with, problem.first = recursion.root[1, : self.ns].copy(), 1
        solver.time_update(0)
        root = recursion.root[1, : self.ns].copy()
        recursion.arrival_mean[:] = solver.window.point[1]
        recursion.arrival_root[:] = self._EPSILON * solved_with
        solver.filter_nodes(1, solver.window.size)
        self._sweep_back(0)
        recursion.arrival_mean[: self.ns] -= (
            solved_with @ problem.step.arrival_shock / self._EPSILON
        )
        recursion.arrival_root[:] = root
