"""The filter update of Rao et al., with the steady-state covariance."""

import logging

import numpy as np

from mhe_ros.assembly import root_of
from mhe_ros.config.records import Config
from mhe_ros.jit.views import Matrix
from mhe_ros.methods.arrival.rao_filter import FilterUpdate
from mhe_ros.solver.records import USED
from mhe_ros.solver.solver import Solver

logger = logging.getLogger("mhe_ros")


class SteadyStateUpdate(FilterUpdate):
    """The filter's mean, with the covariance that solves the Riccati equation at node 0."""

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
