"""The filter update of Rao et al."""

from mhe_ros.methods.arrival.qr import QrUpdate
from mhe_ros.solver.shooting import FIRST_INTERVAL


class FilterUpdate(QrUpdate):
    """Rao et al.: predict from the estimate that was made when node 0 was the newest, constraints
    and all, with the Kalman covariance along those estimates."""

    def update(self) -> None:
        solver, window = self.solver, self.solver.window
        smoothed, window.point[0] = window.point[0].copy(), window.filtered[0]
        solver.linearise(FIRST_INTERVAL)
        solver.filter_nodes(0, 0)
        solver.measurement_update(0)
        self.problem.recursion.mean[0, : self.ns] = 0
        solver.time_update(0)
        solver.keep_as_arrival(1)
        self.problem.recursion.arrival_mean[self.nx : self.ns] = window.point[0, self.nx : self.ns]
        window.point[0] = smoothed

    def note_late_readings(self, node: int) -> None:
        window, later = self.solver.window, slice(node, self.solver.window.size)
        window.filtered[later] = window.point[later] + self.problem.recursion.mean[later]
