"""The real-time iteration: Algorithm 1 of Kühl, Diehl, Kraus, Schlöder and Bock (2011).

One generalised Gauss-Newton step on the multiple-shooting problem per sample. Everything up to
the newest reading is the preparation phase. It changes nothing that the window remembers, so it
can be done early, late or twice with the same result.
"""

from mhe_ros.config.records import Config
from mhe_ros.methods.arrival.qr import QrUpdate
from mhe_ros.methods.flags import UNUSABLE
from mhe_ros.solver.records import NEEDS_ROOM
from mhe_ros.solver.shooting import NEW_SAMPLE, WHOLE_WINDOW
from mhe_ros.solver.solver import Solver


class RealTimeIteration:
    solves_ahead = False

    def __init__(self, solver: Solver, config: Config, arrival: QrUpdate) -> None:
        self.solver, self.arrival, self.size = solver, arrival, 0

    def solve_ahead(self) -> None:
        """Where `solves_ahead`, the work on the window that is done once between two samples."""

    def prepare_window(self, arriving: int = 1) -> None:
        """The preparation that needs neither the new sample's time nor its input."""
        solver = self.solver
        first = solver.shift(arriving)
        self.size = solver.window.size
        self.pass_window(first)
        if self.arrival.correct():
            solver.take_arrival()
            self.pass_window(first)

    def pass_window(self, first: int) -> None:
        """Linearise, let node 0 go if `first`, and run the recursion over the rest."""
        self.solver.linearise(WHOLE_WINDOW)
        if self.arrival.gauge and self.solver.window.size:
            self.arrival.gauge.turn_prior()
            self.arrival.gauge.tilt_window()
        if first:
            self.arrival.update()
        if size := self.solver.window.size:
            self.solver.filter_nodes(first, size)

    def prepare_sample(self, t: float, max_step: float) -> None:
        """Predict the new node, and extend the quadratic program to it."""
        solver = self.solver
        solver.open_node(t, max_step)
        solver.linearise(NEW_SAMPLE)
        if self.size:
            solver.time_update(self.size - 1)
        else:
            solver.filter_nodes(0, 0)
        solver.prepare_active_set()

    def estimate(self) -> int:
        """The estimation phase: add the readings, solve, and take the step. Returns flags."""
        flags: int = self.solver.estimate_sample()
        return flags & ~NEEDS_ROOM | self.finish() if flags & NEEDS_ROOM else flags

    def revise(self, node: int) -> int:
        """Add readings to a node that the window has, and take another step."""
        flags: int = self.solver.take_readings(node)
        self.prepare_window(arriving=0)
        self.arrival.note_late_readings(node)
        return flags | self.finish()

    def set_horizon(self, horizon: int) -> None:
        """Go on with another horizon. Nodes beyond it leave now, each as it would for a sample."""
        solver, window = self.solver, self.solver.window
        while (nodes := window.size - window.expired) > horizon + 1:
            solver.problem.horizon = nodes - 2
            self.prepare_window(arriving=0)
            if solver.solve_qp() & UNUSABLE:
                break
            solver.accept_sample()
            solver.take_step()
        solver.problem.horizon = horizon

    def finish(self) -> int:
        """Solve and take the step, once the recursion has passed the last node."""
        solver = self.solver
        flags = solver.solve_qp()
        if flags & UNUSABLE:
            return flags
        solver.accept_sample()
        solver.take_step()
        return flags | int(solver.watch_sensors())
