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
from mhe_ros.jit.views import Matrix, Vector
from mhe_ros.methods.flags import UNUSABLE
from mhe_ros.solver.records import SQUARE
from mhe_ros.solver.shooting import WHOLE_WINDOW
from mhe_ros.solver.solver import Solver, State

_GUESSES = 4
_SPREAD, _SAME = 0.5, 0.3  # in radians: each one's prior std, and the distance at which two merge
_NARROWED = 0.7  # of a std that has begun to learn
# Costs are minus log-likelihoods. By so much a rival is better and leads; or it is worse, beyond
# chance, and shows that the body has moved, or is out. The first, linear solve puts none out.
_LEADS, _TELLING, _OUT, _FIRST = 2.0, 3.0, 12.0, 11.0
_CHANCE = 2.0  # standard deviations of a cost
_WORST_READING = 50.0


class _Guess(NamedTuple):
    cost: float
    window: State
    result: Vector
    values: Vector
    std: float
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
        pairs = zip(guesses[1:], self._progress.rivals, strict=True)
        steps = [abs(guess.cost - guesses[0].cost - before) for guess, (before, _) in pairs]
        step = max((step for step in steps if step < math.inf), default=0.0)
        self._progress.heading_scatter += step * min(step, 2.0)
        self._choose(guesses)
        return self._guesses[0].flags

    def is_found(self) -> bool:
        """Call it after each sample. While it is not, the result's band covers all rivals."""
        progress = self._progress
        if not self._guesses:
            if not self._result.std[progress.open_heading] < _NARROWED * progress.heading_std:
                return False
            self._split()
        guesses, self._guesses = self._guesses, []
        if len(guesses) > 1:
            self._widen(guesses)
            return False
        progress.open_heading = -1
        return True

    def _guess(self, cost: float, flags: int) -> _Guess:
        result, cost = self._result, math.inf if flags & UNUSABLE else cost
        values, std = result.values[: self._ns].copy(), result.std[self._progress.open_heading]
        return _Guess(cost, self._solver.window_state(), result.whole.copy(), values, std, flags)

    def _misfit(self) -> float:
        pairs = zip(
            self._result.innovation.tolist(), self._result.innovation_std.tolist(), strict=True
        )
        return sum(
            min(abs(error) / std, math.sqrt(2 * _WORST_READING)) ** 2 / 2 + math.log(std)
            for error, std in pairs
            if std > 0 and error == error
        )

    def _split(self) -> None:
        """Solve the window from evenly spaced headings. The first is that before this sample."""
        solver, window, place = self._solver, self._solver.window, self._progress.open_heading
        solver.shift(0)
        unsplit, guesses, turn = self._guess(0.0, 0), [], -window.point[window.size - 1, place]
        self._progress.heading_scatter, window.has_noise_root[:] = 0.0, 0
        self._reopen(window.arrival_root)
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

    def _reopen(self, root: Matrix) -> None:
        """Make a prior forget what it has learned of the heading."""
        wide = np.column_stack([root, np.zeros(self._ns)])
        wide[self._progress.open_heading] = 0
        wide[self._progress.open_heading, -1] = _SPREAD
        root[:] = 0
        root[:, : self._ns] = np.transpose(np.linalg.qr(wide.T, mode="r"))

    def _evidence(self, guess: _Guess, leader: _Guess) -> float:
        return max(guess.cost - leader.cost - _CHANCE * self._progress.heading_scatter**0.5, 0.0)

    def _apart(self, one: _Guess, other: _Guess) -> float:
        change = self._solver.rotations.change(one.values, other.values)
        return float(change[self._progress.open_heading])

    def _choose(self, guesses: list[_Guess]) -> None:
        """The first one has led so far."""
        leader, *others = sorted(guesses, key=lambda g: g.cost - _LEADS * (g is guesses[0]))
        kept = [leader, *others]
        if len(kept) == _GUESSES and all(self._evidence(g, leader) < _TELLING for g in others):
            self._keep_apart(kept)
        else:
            kept = [leader]
            for guess in [guess for guess in others if self._evidence(guess, leader) < _OUT]:
                kept += [guess] * all(abs(self._apart(k, guess)) > _SAME for k in kept)
        self._guesses = kept
        self._progress.rivals = tuple((g.cost - leader.cost, g.window) for g in kept[1:])
        self._solver.restore_window(leader.window)
        self._result.whole[:] = leader.result

    def _keep_apart(self, guesses: list[_Guess]) -> None:
        """While nothing tells them apart, they must neither grow sure nor drift together."""
        place = self._progress.open_heading
        headings = [self._apart(guesses[0], guess) for guess in guesses]
        for n, guess in enumerate(guesses):
            if guess.std < _NARROWED * _SPREAD:
                self._reopen(guess.window["window.arrival_root"])
            if any(abs(math.remainder(headings[n] - h, math.tau)) < _SAME for h in headings[:n]):
                rest = np.sort(np.delete(headings, n) % math.tau)
                gaps = np.diff(rest, append=rest[0] + math.tau)
                turn = math.remainder(rest[gaps.argmax()] + gaps.max() / 2 - headings[n], math.tau)
                guess.window["window.point"][:, place] += turn
                guess.window["window.arrival_mean"][place] += turn
                guess.window["window.has_noise_root"][:] = 0
                headings[n] += turn

    def _widen(self, guesses: list[_Guess]) -> None:
        result, ns, leader = self._result, self._ns, guesses[0]
        weights = np.exp([-self._evidence(guess, leader) for guess in guesses])
        changes = [self._solver.rotations.change(leader.values, g.values) for g in guesses]
        root = np.hstack([result.root, np.transpose(changes) * np.sqrt(weights / weights.sum())])
        result.root[:] = 0
        result.root[:, :ns] = np.transpose(np.linalg.qr(root.T, mode="r"))
        result.std[:ns] = np.linalg.norm(root, axis=1)
