"""The search for an unknown heading, by rival windows that each start from another one.

A single window cannot do it. At rest it takes the noise of its inputs for motion, and grows sure
of a heading that it cannot know. That noise fits every rival equally badly, and real motion does
not. So the heading counts as found once all rivals have lost, or have come to agree.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mhe_ros.estimator.progress import Progress
from mhe_ros.jit.views import Vector
from mhe_ros.methods.flags import UNUSABLE
from mhe_ros.solver.records import SQUARE
from mhe_ros.solver.shooting import WHOLE_WINDOW
from mhe_ros.solver.solver import Solver, State

_GUESSES = 4
_SPREAD, _SAME = 0.5, 0.3  # in radians: each one's prior std, and the distance at which two merge
_NARROWED = 0.7  # of a std that has begun to learn
# Costs are minus log-likelihoods. A rival leads once it is so much better, and is out once it is
# so much worse. The first, linear solve alone puts none out.
_LEADS, _OUT, _FIRST = 2.0, 15.0, 12.0
_ALIKE, _WORST_READING = 4.0, 50.0


class _Guess(NamedTuple):
    cost: float
    window: State
    result: Vector
    values: Vector
    flags: int


class HeadingSearch:
    def __init__(self, solver: Solver, progress: Progress) -> None:
        self._solver, self._progress = solver, progress
        self._result, self._ns = solver.problem.result, solver.problem.plant.ns
        self._guesses: list[_Guess] = []  # of this sample, the leader first

    def step(self, flags: int, again: Callable[[], int]) -> int:
        """The leader has taken its step, with these flags. `again` takes it for another window."""
        solver = self._solver
        # Noise levels that are too low would else decide by chance.
        scale = max(1.0, float(solver.window.watch[:, SQUARE].mean()))
        guesses = [self._guess(self._misfit() / scale, flags)]
        solver.is_on_trial = True
        try:
            for cost, window in self._progress.rivals:
                solver.restore_window(window)
                flags = again()
                guesses.append(self._guess(cost + self._misfit() / scale, flags))
        finally:
            solver.is_on_trial = False
        self._choose(guesses)
        return self._guesses[0].flags

    def is_found(self) -> bool:
        """Call it after each sample. While it is not, the result's band covers all rivals."""
        progress, std = self._progress, self._result.std[self._progress.open_heading]
        if not self._guesses:
            if not std < _NARROWED * progress.heading_std:
                return False
            self._split(
                -self._solver.window.point[self._solver.window.size - 1, progress.open_heading]
            )
        elif (
            progress.rivals
            and std < _NARROWED * _SPREAD
            and all(cost < _ALIKE for cost, _ in progress.rivals)
            and len(progress.rivals) == _GUESSES - 1
        ):
            self._split(0.0)  # It has grown sure, and the rivals do not bear that out.
        guesses, self._guesses = self._guesses, []
        if len(guesses) > 1:
            self._widen(guesses)
            return False
        progress.open_heading = -1
        return True

    def _guess(self, cost: float, flags: int) -> _Guess:
        result, cost = self._result, math.inf if flags & UNUSABLE else cost
        values = result.values[: self._ns].copy()
        return _Guess(cost, self._solver.window_state(), result.whole.copy(), values, flags)

    def _misfit(self) -> float:
        pairs = zip(
            self._result.innovation.tolist(), self._result.innovation_std.tolist(), strict=True
        )
        return sum(
            min(abs(error) / std, math.sqrt(2 * _WORST_READING)) ** 2 / 2 + math.log(std)
            for error, std in pairs
            if std > 0 and error == error
        )

    def _split(self, turn: float) -> None:
        """Solve the window from evenly spaced headings, of which the first is its own, turned."""
        solver, window, place = self._solver, self._solver.window, self._progress.open_heading
        solver.shift(0)
        unsplit, guesses = self._guess(0.0, 0), []
        root = np.column_stack([window.arrival_root, np.zeros(self._ns)])
        root[place], root[place, -1] = 0, _SPREAD
        window.arrival_root[:] = window.has_noise_root[:] = 0
        window.arrival_root[:, : self._ns] = np.linalg.qr(root.T, mode="r").T
        start = solver.window_state()
        for n in range(_GUESSES):
            solver.restore_window(start)
            window.point[: window.size, place] += turn + n * math.tau / _GUESSES
            window.arrival_mean[place] = window.point[0, place]
            solver.shift(0)
            solver.linearise(WHOLE_WINDOW)
            solver.filter_nodes(0, window.size)
            if not solver.solve_qp() & UNUSABLE:
                cost = solver.total_cost(after_step=True) / 2
                solver.take_step()
                guesses.append(self._guess(cost, 0))
        least = min((guess.cost for guess in guesses), default=0.0)
        self._choose([g._replace(cost=min(g.cost - least, _FIRST)) for g in guesses] or [unsplit])

    def _choose(self, guesses: list[_Guess]) -> None:
        """The first one has led so far."""
        place, change = self._progress.open_heading, self._solver.rotations.change
        leader, *others = sorted(guesses, key=lambda g: g.cost - _LEADS * (g is guesses[0]))
        kept = [leader]
        for guess in others:
            is_new = (abs(change(k.values, guess.values)[place]) > _SAME for k in kept)
            if guess.cost - leader.cost < _OUT and all(is_new):
                kept.append(guess)
        self._guesses = kept
        self._progress.rivals = tuple((g.cost - leader.cost, g.window) for g in kept[1:])
        self._solver.restore_window(leader.window)
        self._result.whole[:] = leader.result

    def _widen(self, guesses: list[_Guess]) -> None:
        """Weights are flattened, as costs also differ by chance."""
        result, ns, leader = self._result, self._ns, guesses[0]
        weights = np.exp([(leader.cost - guess.cost) / 3 for guess in guesses])
        changes = [self._solver.rotations.change(leader.values, g.values) for g in guesses]
        root = np.hstack([result.root, np.transpose(changes) * np.sqrt(weights / weights.sum())])
        result.root[:] = 0
        result.root[:, :ns] = np.linalg.qr(root.T, mode="r").T
        result.std[:ns] = np.linalg.norm(root, axis=1)
