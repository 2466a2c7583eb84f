"""Arrival costs: how the node that leaves the window becomes a prior for the one after it.

`update` finds the window linearised and node 0's prior in the recursion, and leaves node 1's there.
"""

import logging

import numpy as np

from mhe_ros.config.records import Config
from mhe_ros.estimators.assemble import prior_root, root_of
from mhe_ros.estimators.gauge import Gauge, gauge_of
from mhe_ros.jit.views import Matrix
from mhe_ros.model.curvature import curved_directions
from mhe_ros.solver.records import USED
from mhe_ros.solver.shooting import FIRST_INTERVAL
from mhe_ros.solver.solver import Solver

logger = logging.getLogger("mhe_ros")


class QrUpdate:
    """Kühl et al.: fold node 0's prior, readings and noise, linearised at the smoothed estimate."""

    def __init__(self, solver: Solver, config: Config) -> None:
        self.solver, self.problem = solver, solver.problem
        self.nx, self.ns = len(config.states), len(config.estimated)
        self.gauge: Gauge | None = None

    def update(self) -> None:
        self.solver.filter_nodes(0, 1)
        self.solver.keep_as_arrival(1)

    def correct(self) -> bool:
        """Called when the recursion has passed the window. True asks for another pass."""
        return False

    def note_late_readings(self, node: int) -> None:
        """Called when the recursion has passed the window again, with more readings at `node`."""


class MarginalUpdate(QrUpdate):
    """The same, with the mean moved to that of the marginal posterior, and with parameters held
    while nothing excites them. The correction needs the pass, so it acts from the next one on."""

    def __init__(self, solver: Solver, config: Config) -> None:
        super().__init__(solver, config)
        directions = curved_directions(config.model, config.fixed, config.measured)
        self.problem.curvature.directions = np.array(directions, int)
        self.problem.curvature.is_direction[directions] = 1.0
        self._marginalise = solver.marginalise if directions else None
        self.gauge = gauge_of(solver, config) if directions else None

    def correct(self) -> bool:
        return self._marginalise() if self._marginalise else False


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


class SteadyStateUpdate(FilterUpdate):
    """The same mean, with the covariance that solves the algebraic Riccati equation at node 0."""

    def __init__(self, solver: Solver, config: Config) -> None:
        super().__init__(solver, config)
        from scipy.linalg import solve_discrete_are  # Slow to import, and only needed here.

        self._riccati, self._is_discrete = solve_discrete_are, config.model.discrete
        self._system, self._root, self._has_warned = b"", np.zeros(0), False

    def update(self) -> None:
        super().update()
        system = self._linearised_system()
        try:
            if (key := b"".join(matrix.tobytes() for matrix in system)) != self._system:
                covariance = self._riccati(*system)
                self._root = root_of(np.sqrt(np.diag(covariance).clip(0)), covariance)
                self._system = key
            self.problem.recursion.arrival_root[:, : self.ns] = self._root
        except (np.linalg.LinAlgError, ValueError):
            if not self._has_warned:
                self._has_warned = True
                logger.warning(
                    "Where one sample's sensors leave no steady state, `arrival: steady_state` "
                    "takes a step of `filter` instead."
                )

    def _linearised_system(self) -> tuple[Matrix, Matrix, Matrix, Matrix]:
        """Aᵀ, Cᵀ, Q and R."""
        noise, linear, window, ns = (
            self.problem.noise,
            self.problem.linear,
            self.solver.window,
            self.ns,
        )
        transition = np.eye(ns, linear.transition.shape[2])
        transition[: self.nx] = linear.transition[0]
        span = 1.0 if self._is_discrete else window.time[1] - window.time[0]
        through = transition[:, ns : self.problem.plant.nv] @ noise.disturbance_root
        root = np.vstack([window.noise_root[0], np.sqrt(span) * noise.process_root[self.nx :]])
        process = root @ root.T + through @ through.T
        read = np.flatnonzero(window.use[0] == USED)
        sigma = window.sigma[0, read]
        sensors = noise.correlation[np.ix_(read, read)] * np.outer(sigma, sigma)
        return transition[:, :ns].T, linear.jacobian[0, read, :ns].T, process, sensors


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


_UPDATES = {
    "marginal": MarginalUpdate,
    "qr": QrUpdate,
    "filter": FilterUpdate,
    "steady_state": SteadyStateUpdate,
    "smoothing": SmoothingUpdate,
    "fixed": FixedWeight,
    "propagated": PropagatedMean,
}


def arrival_of(solver: Solver, config: Config) -> QrUpdate:
    return _UPDATES[config.method.arrival if config.method.is_moving else "qr"](solver, config)
