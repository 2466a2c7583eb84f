"""Recovering when the readings are right and the estimate is not.

The test is a trial: the window is solved again under a much wider prior. If its readings then fit
each other and the dynamics, the fault was in the prior. Sensors that contradict each other, or
noise levels that are too low, fail the trial, and the estimate stays as it was.
"""

import numpy as np

from mhe_ros.assembly import root_of
from mhe_ros.config.records import Config
from mhe_ros.jit.views import Matrix, Vector
from mhe_ros.methods.flags import UNUSABLE
from mhe_ros.methods.optimisers.multistart import Multistart
from mhe_ros.solver.records import ALARM, FAR, USED
from mhe_ros.solver.shooting import WHOLE_WINDOW
from mhe_ros.solver.solver import Solver

# Far readings before a trial. Each trial that fails doubles them.
PATIENCE, MOST_PATIENCE = 10, 640
_ROOM = 3.0  # the wider prior's std, in lengths of the move that is needed
_FURTHEST = 1e6
_PLAUSIBLE = 3.0  # cost for each reading
_LEAST_SAVING, _MOST_LEFT = 25.0, 0.1
_TOLERANCE, _ITERATIONS = 1e-3, 20


class Reopening:
    def __init__(self, solver: Solver, config: Config, search: Multistart) -> None:
        self._solver, self._window, self._search = solver, solver.window, search
        self._nx, self._ns = len(config.states), len(config.estimated)
        self._initial = np.array([v.initial for v in config.estimated])
        self._stds = np.array([v.std for v in config.estimated])

    def is_due(self, patience: int) -> bool:
        """A sensor in doubt must have a say in the trial."""
        window = self._window
        if max(window.watch[:, FAR].tolist()) < patience:
            return False
        is_heard = (window.use[window.expired : window.size] == USED).any(axis=0)
        return bool(is_heard[window.watch[:, ALARM] == 1].all())

    def attempt(self, may_spare_parameters: bool) -> bool:
        """Whether the estimate was replaced. If so, the result is that of the new one."""
        solver, result = self._solver, self._solver.problem.result
        self._window.watch[:, FAR] = 0
        solver.shift(0)
        before, reported = solver.snapshot(), result.whole.copy()
        with np.errstate(all="ignore"):
            deviations = np.nanmax(np.abs(result.innovation) / result.innovation_std, initial=1.0)
        innovations = [part.copy() for part in (result.innovation, result.innovation_std)]
        counts = [self._nx] * may_spare_parameters + [self._ns]
        for count in sorted(set(counts)):
            if self._passes(count, min(_ROOM * float(deviations), _FURTHEST)):
                result.innovation[:], result.innovation_std[:] = innovations
                return True
            solver.restore(before)
        result.whole[:] = reported
        return False

    def _passes(self, count: int, factor: float) -> bool:
        """With the first `count` of x and p in doubt, by that factor at least."""
        solver, window, ns = self._solver, self._window, self._ns
        solver.linearise(WHOLE_WINDOW)
        cost, root = solver.total_cost(), window.arrival_root[:, :ns].copy()
        wide = np.maximum(factor * np.linalg.norm(root, axis=1), self._stds)
        wide[self._nx :] = self._stds[self._nx :]
        wide[count:], window.excitation[:] = 0, np.inf
        self._widen(root, wide)
        # Where an output is flat no gradient leads back, so the configured start is tried too.
        home = np.where(wide > 0, self._initial - window.arrival_mean[:ns], 0)
        home[solver.rotations.places] = 0
        left = self._search.run([np.linalg.lstsq(window.arrival_root[:, :ns], home, rcond=None)[0]])
        readings = np.count_nonzero(window.use[: window.size] == USED)
        if not left < min(cost - _LEAST_SAVING, max(_PLAUSIBLE * readings, _MOST_LEFT * cost)):
            return False
        # A state that did not have to move keeps its band.
        needed = _ROOM * np.abs(window.point[0] - window.arrival_mean)[: self._nx]
        wide[: self._nx] = np.minimum(np.maximum(wide[: self._nx], needed / _ROOM), needed)
        self._widen(root, wide)
        return not self._search.iteration.converge(_TOLERANCE, _ITERATIONS) & UNUSABLE

    def _widen(self, root: Matrix, stds: Vector) -> None:
        window, ns, covariance = self._window, self._ns, root @ root.T + np.diag(stds**2)
        root = window.arrival_root[:, :ns] = root_of(
            np.sqrt(np.diag(covariance)).tolist(), covariance
        )
        moved = (window.point[0] - window.arrival_mean)[:ns]
        window.arrival_shock[:ns] = np.linalg.lstsq(root, moved, rcond=None)[0]
