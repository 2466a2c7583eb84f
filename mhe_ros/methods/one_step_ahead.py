"""One-step-ahead MHE: Algorithm 2 of Alessandri, Baglietto, Battistelli and Zavala.

Between samples the window's problem is solved, and extended by a predicted sample. The reading
then moves that solution along its sensitivity, if the second-order condition holds and the cost
does not rise. Their horizon N is our `horizon` - 1, as the window here includes the new sample.
"""

import contextlib
import math
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize

from mhe_ros.config.records import Config
from mhe_ros.jit.views import Matrix, Vector
from mhe_ros.methods.arrival.qr import QrUpdate
from mhe_ros.methods.converged import Converged
from mhe_ros.methods.flags import COST_ROSE, NOT_CONVERGED, NOT_PROJECTED, NOT_SECOND_ORDER
from mhe_ros.methods.optimisers import stages
from mhe_ros.methods.optimisers.condensed import Condensed
from mhe_ros.solver.records import MODEL_FAILED
from mhe_ros.solver.shooting import CLOSE_GAPS
from mhe_ros.solver.solver import Solver

_PROJECTIONS = 5
_FEASIBLE = 1e-6  # in standard deviations of the limited quantity


class OneStepAhead(Converged):
    solves_ahead = True

    def __init__(self, solver: Solver, config: Config, arrival: QrUpdate) -> None:
        super().__init__(solver, config, arrival)
        self.problem, self.window = solver.problem, solver.window
        self.condensed = Condensed(solver.problem, config, self.arrival.gauge)
        # The sensors and stds of the last complete sample, which the next will most likely have.
        self._usual_sensors, self._usual_whitening = b"", np.eye(len(config.measurements))

    def solve_ahead(self) -> None:
        """Steps 4 and 5: let the oldest sample go, and solve what is left."""
        solver, window, settings = self.solver, self.window, self.settings
        if solver.shift(1):
            updated = window.point[:2].copy()
            if settings.prior_update == "optimal":
                window.point[:2] = window.nominal
            self.pass_window(1)
            self.arrival.correct()
            solver.accept_sample()
            window.point[:2] = updated
        elif window.size:  # The prepared sample must find the same parameters held.
            self.pass_window(0)
            self.arrival.correct()
            solver.accept_sample()
        deadline, before = time.perf_counter() + settings.time_limit, solver.snapshot()
        flags = self.iteration.converge(settings.tolerance, settings.max_iterations, deadline, 1)
        if not np.isfinite(window.point).all():
            solver.restore(before)
        window.is_unsolved = int(bool(flags & NOT_CONVERGED))

    def prepare_window(self, arriving: int = 1) -> None:
        super().prepare_window(arriving)
        if arriving and self.size:
            with np.errstate(all="ignore"):
                self._root, self._old_cost = self.condensed.inverse_root(), self.solver.total_cost()

    def prepare_sample(self, t: float, max_step: float) -> None:
        """The predicted sample has no residual, so it adds only Gauss-Newton terms to the Hessian,
        and the gain is that of a Kalman update with the inverse Hessian as its covariance."""
        super().prepare_sample(t, max_step)
        if self.size and self._root is not None:
            self._flow, plant = self.condensed.flow(self.size + 1), self.problem.plant
            outputs = self.problem.linear.jacobian[
                self.size, : len(self.problem.noise.gate), : plant.nv
            ]
            root = linalg.block_diag(self._root, np.eye(plant.nv))
            with np.errstate(all="ignore"):
                seen = np.nan_to_num(outputs) @ self._flow[-1] @ root
                self._cross, self._spread = root @ seen.T, seen @ seen.T
                self._gain_for, self._gain = b"", np.zeros(0)
                with contextlib.suppress(np.linalg.LinAlgError):
                    self.gain(self._usual_whitening)

    def estimate(self) -> int:
        """Steps 2 and 3."""
        if not self.size:
            return super().estimate()
        solver, window = self.solver, self.window
        flags = self.add_readings()
        if self._has_model_failed():
            return flags | MODEL_FAILED | self.finish()
        flags |= self.problem.flags | NOT_CONVERGED * window.is_unsolved
        solver.accept_sample()
        window.nominal[:] = window.point[:2]
        nominal, nominal_cost = self.iteration.save(), solver.total_cost()
        rejection = NOT_SECOND_ORDER if self._root is None else self._update(nominal)
        if not rejection:
            allowed = min(nominal_cost, self._old_cost + self.settings.nu)
            rejection = 0 if solver.total_cost() <= allowed * (1 + 1e-9) + 1e-12 else COST_ROSE
        if rejection:
            self.iteration.move(nominal, 0.0)
            if self._violation() is not None:  # The prediction is no estimate if it breaks a limit.
                return flags | rejection | self.finish()
        solver.report_iterate(window.active[: window.size].copy())
        # The recursion's mean is still that from the nominal solution.
        self.problem.recursion.mean[self.size] += nominal[0][self.size] - window.point[self.size]
        return flags | rejection | int(solver.watch_sensors())

    def finish(self) -> int:
        """The first sample and late readings have no nominal solution, and are solved in full."""
        flags = super().finish()
        self.window.nominal[:] = self.window.point[:2]
        return flags

    def gain(self, whitening: Matrix) -> Matrix:
        """∂ξ/∂y for the newest readings."""
        if whitening.tobytes() != self._gain_for:
            spread = whitening @ self._spread @ whitening.T + np.eye(len(whitening))
            self._gain = self._cross @ whitening.T @ np.linalg.solve(spread, whitening)
            self._gain_for = whitening.tobytes()
        return self._gain

    def _update(self, nominal: list[NDArray[Any]]) -> int:
        """Move along the sensitivity, and project until the inequalities hold."""
        errors, whitening = self._newest_residuals()
        with np.errstate(all="ignore"):
            change = self.gain(whitening) @ errors
            self._set_step(change)
            values = self._violation(after_step=True)
            for _ in range(_PROJECTIONS):
                if values is not None and (correction := self._projection(values)) is not None:
                    self._set_step(change := change + correction, nominal)
                self.iteration.move(nominal, 1.0, CLOSE_GAPS)
                if not np.isfinite(self.window.point).all() or self._has_model_failed():
                    return COST_ROSE
                if (values := self._violation()) is None or self._projection(values) is None:
                    break
        return 0 if values is None or self._is_nearly_feasible(values) else NOT_PROJECTED

    def _newest_residuals(self) -> tuple[Vector, Matrix]:
        window, linear, k = self.window, self.problem.linear, self.size
        sensors = (
            window.use[k].tobytes() + window.sigma[k].tobytes() + linear.is_finite[k].tobytes()
        )
        if sensors == self._usual_sensors:
            errors = window.reading[k] - linear.value[k, : len(self._usual_whitening)]
            if max(map(abs, errors.tolist())) <= math.pi or not self.problem.noise.is_angle.any():
                return errors, self._usual_whitening
        (errors,), (whitening,) = stages.residuals(self.problem, slice(k, k + 1))
        if whitening.diagonal().all():
            self._usual_sensors, self._usual_whitening = sensors, whitening
        return errors, whitening

    def _has_model_failed(self) -> bool:
        linear, size = self.problem.linear, self.size
        return 1 in linear.node_failed[: size + 1].tolist() + linear.interval_failed[:size].tolist()

    def _set_step(self, change: Vector, start: list[NDArray[Any]] | None = None) -> None:
        step, (size, nv, _), ns = self.problem.step, self._flow.shape, self.problem.plant.ns
        _, shock, arrival_shock = start or self.iteration.iterate
        step.point[:size, :nv] = self._flow @ change
        step.shock[:size, :nv] = shock[:size, :nv] + change[ns:].reshape(size, nv)
        step.arrival_shock[:ns] = arrival_shock[:ns] + change[:ns]

    def _violation(self, after_step: bool = False) -> Matrix | None:
        """The limited quantities, if one is out of its range."""
        values, limits = self.solver.limited_values(after_step), self.problem.limits
        return values if ((values < limits.lower) | (values > limits.upper)).any() else None

    def _half_spaces(self, values: Matrix) -> tuple[Matrix, Matrix, Vector]:
        """The Gauss-Newton Hessian's inverse root L, and the limits as normals · η ≥ shortfalls
        for δξ = L η. Normals have unit length."""
        limits, length = self.problem.limits, self._flow.shape[2]
        rows = self.condensed.reading_rows(self._flow).reshape(-1, length)
        factor = np.linalg.qr(np.vstack([np.eye(length), rows]), mode="r")
        root = linalg.lapack.dtrtri(factor)[0]
        shortfalls = np.stack([limits.lower - values, values - limits.upper])
        sides, nodes, which = np.nonzero(np.isfinite(shortfalls))
        normals = (
            (1 - 2 * sides[:, None]) * self.condensed.limit_normals(self._flow, nodes, which) @ root
        )
        sizes = np.linalg.norm(normals, axis=1).clip(1e-150)
        return root, normals / sizes[:, None], shortfalls[sides, nodes, which] / sizes

    def _is_nearly_feasible(self, values: Matrix) -> bool:
        return bool(self._half_spaces(values)[2].max() <= _FEASIBLE)

    def _projection(self, values: Matrix) -> Vector | None:
        """The least change that meets the linearised limits, by Lawson and Hanson's reduction to
        non-negative least squares. None if none is needed, or there is none."""
        root, normals, shortfalls = self._half_spaces(values)
        if not _FEASIBLE < (worst := shortfalls.max()) < 1e12 or not np.isfinite(normals).all():
            return None
        near = shortfalls > -1e3 * worst
        system = np.vstack([normals[near].T, shortfalls[near] / worst])
        target = np.eye(len(system))[-1]
        try:
            residual = (
                system @ optimize.nnls(system, target, maxiter=30 * system.shape[1])[0] - target
            )
        except RuntimeError:
            return None
        return root @ residual[:-1] * worst / -residual[-1] if residual[-1] < -1e-9 else None
