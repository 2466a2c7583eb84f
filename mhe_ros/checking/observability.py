"""Which changes of the states and parameters no sensor sees, to first order along a trajectory."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mhe_ros.config.records import Config
from mhe_ros.estimator.inside import Inside
from mhe_ros.jit.views import Matrix, Vector
from mhe_ros.solver.records import USED

# Singular values below this share of the largest are zero, once all columns have unit length.
_RANK_TOLERANCE = 1e-8
_ROUNDING = 1e-12
_NEGLIGIBLE = 1e-5  # an entry of a direction whose largest is 1
_NOTICEABLE = 1e-2
_MOST_GROWTH = 1e5
_MOST_NAMED = 6


@dataclass(frozen=True)
class BlindSpot:
    """A change of the start that leaves every reading as it is."""

    change: dict[str, float]  # in the variables' own units
    words: str
    fades: bool  # whether the dynamics shrink it, so that an error in it dies out by itself
    carries: tuple[str, ...] = ()  # the states that it leaves alone at first, and changes later


class Sensitivity:
    """Gathers ∂(readings / std)/∂(x, p at the start), as a triangular factor."""

    def __init__(self, config: Config, start: Vector) -> None:
        self._names, self._start = [v.name for v in config.estimated], start.copy()
        self._scales = np.array(
            [v.std or v.noise or abs(v.initial) or 1.0 for v in config.estimated]
        )
        self._nx = len(config.states)
        # What is known exactly and stays so needs no sensor.
        self._is_unknown = np.array([v.std > 0 or v.noise > 0 for v in config.estimated])
        self._flow = np.diag(self._scales)
        self._rows: list[Matrix] = [np.zeros_like(self._flow)]

    @property
    def has_room(self) -> bool:
        """In an unstable system, later rows would drown the earlier ones."""
        return bool(np.abs(self._flow / self._scales[:, None]).max() < _MOST_GROWTH)

    def advance(self, transition: Matrix) -> None:
        self._flow[: len(transition)] = transition[:, : len(self._flow)] @ self._flow

    def observe(self, gradients: Matrix, stds: Vector) -> None:
        rows = gradients[:, : len(self._flow)] @ self._flow
        exact = 1e-3 * np.abs(rows).max(axis=1, initial=1e-100)
        self._rows.append(rows / np.where(stds > 0, stds, exact)[:, None])
        if len(self._rows) > 200:
            self._rows = [np.asarray(np.linalg.qr(np.vstack(self._rows), mode="r"))]

    def blind_spots(self) -> list[BlindSpot]:
        rows = np.vstack(self._rows)[:, self._is_unknown]
        if not rows.size or not np.isfinite(rows).all():
            return []
        lengths = np.linalg.norm(rows, axis=0)
        lengths[lengths <= _ROUNDING * lengths.max()] = np.inf
        _, values, vectors = np.linalg.svd(rows / lengths, full_matrices=False)
        spots = []
        for row in _sparsest(vectors[values <= _RANK_TOLERANCE * values[0]]):
            direction = np.zeros(len(self._names))
            direction[self._is_unknown] = row / np.where(np.isinf(lengths), 1.0, lengths)
            direction /= np.abs(direction).max()
            change = direction * self._scales
            at_end = self._flow @ direction / self._scales
            shrinks = np.linalg.norm(at_end) < 0.99 * np.linalg.norm(direction)
            later = (np.abs(at_end) > _NOTICEABLE) & (direction == 0)
            places = np.flatnonzero(change)
            spots.append(
                BlindSpot(
                    {self._names[i]: float(change[i]) for i in places},
                    _in_words(
                        [self._names[i] for i in places], change[places], self._start[places]
                    ),
                    fades=bool(shrinks and (np.abs(direction[self._nx :]) < _NOTICEABLE).all()),
                    carries=tuple(itertools.compress(self._names, later)),
                )
            )
        return spots


def _sparsest(basis: Matrix) -> Matrix:
    """The same space in reduced row echelon form, so that unrelated directions fall apart."""
    basis = basis.copy()
    for i in range(len(basis)):
        pivot = np.abs(basis[i]).argmax()
        basis[i] /= basis[i, pivot]
        others = np.arange(len(basis)) != i
        basis[others] -= np.outer(basis[others, pivot], basis[i])
    basis[np.abs(basis) < _NEGLIGIBLE] = 0
    return basis[np.argsort((basis != 0).argmax(axis=1), kind="stable")]


def _in_words(names: Sequence[str], change: Vector, values: Vector) -> str:
    if len(names) == 1:
        return f"{names[0]} has no effect on any reading"
    if len(names) == 2:
        (a, b), ratio = names, change[1] / change[0]
        relative = ratio * values[0] / values[1] if values[1] else np.inf
        for found, wanted, sign in (
            (relative, -1, "·"),
            (relative, 1, "/"),
            (ratio, -1, "+"),
            (ratio, 1, "-"),
        ):
            if abs(found - wanted) < 1e-4:
                return f"only {a} {sign} {b} is identifiable, and not {a} and {b} apart"
    steps = [f"{name} by {step / change[0]:+.3g}" for name, step in zip(names, change, strict=True)]
    more = f" and {len(steps) - _MOST_NAMED} more" if len(steps) > _MOST_NAMED else ""
    return f"changing {', '.join(steps[:_MOST_NAMED])}{more} together leaves the readings the same"


def blind_spots_of_window(inside: Inside) -> list[str]:
    """Those that do not fade, in a full window as it was last linearised."""
    config, window, linear = inside.config, inside.solver.window, inside.solver.problem.linear
    sensors, ns = len(config.measurements), len(config.estimated)
    is_filling = window.size <= min(config.method.horizon, 20)
    if is_filling or np.count_nonzero(window.use[: window.size] == USED) < ns:
        return []
    sensitivity = Sensitivity(config, window.point[0, :ns])
    for k in range(window.size):
        read = (window.use[k] == USED) & (linear.is_finite[k, :sensors] == 1)
        sensitivity.observe(linear.jacobian[k, :sensors][read], window.sigma[k, read])
        if k + 1 == window.size or not sensitivity.has_room:
            break
        sensitivity.advance(linear.transition[k])
    return [spot.words for spot in sensitivity.blind_spots() if not spot.fades][:_MOST_NAMED]
