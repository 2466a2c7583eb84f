"""Large turns. One linear step cannot follow them, so the window is solved on from where it led."""

from mhe_ros.methods.flags import UNUSABLE
from mhe_ros.methods.optimisers.gauss_newton import GaussNewton
from mhe_ros.solver.solver import Solver

# In radians: of a state's correction, and of a parameter's whole tilt from its base.
_LARGE, _LARGE_TILT = 0.2, 1.5
_ROUNDS, _TOLERANCE, _ITERATIONS = 8, 1e-2, 6


class Turns:
    def __init__(self, solver: Solver) -> None:
        self._solver, self._window, self._iteration = solver, solver.window, GaussNewton(solver)
        nx, places = solver.problem.plant.nx, solver.rotations.places
        self._limits = [(i, _LARGE) for i in places if i < nx]
        self._limits += [(i, _LARGE_TILT) for n, i in enumerate(places) if i >= nx and n % 3 < 2]

    def follow(self, flags: int, spared: int = -1) -> int:
        """After a step with these flags. A large change of the `spared` entry of x is left."""
        for _ in range(_ROUNDS):
            point = self._window.point[self._window.size - 1].tolist()
            if flags & UNUSABLE or not any(
                abs(point[i]) > most for i, most in self._limits if i != spared
            ):
                break
            flags |= self.solve_on()
        return flags

    def solve_on(self) -> int:
        self._solver.shift(0)
        self._solver.rotations.recentre()
        flags = self._iteration.converge(_TOLERANCE, _ITERATIONS) & UNUSABLE
        self._window.nominal[:] = self._window.point[:2]
        return flags
