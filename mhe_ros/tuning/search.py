"""Fisher scoring within bounds, for any Gaussian cost, with derivatives by finite differences.

A weak prior holds a level that the data say nothing about near the origin.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mhe_ros.jit.views import Matrix, Vector
from mhe_ros.tuning.levels import Levels
from mhe_ros.tuning.space import Space

_LONGEST_STEP, _TRIALS = 1.5, 5


class Residuals(NamedTuple):
    """A row for each sample. NaN is an error that does not count."""

    errors: Matrix
    stds: Matrix
    cost: Vector


def joined(parts: Sequence[Residuals]) -> Residuals:
    return Residuals(*map(np.concatenate, zip(*parts, strict=True)))


def gaussian_cost(errors: Matrix, stds: Matrix) -> Vector:
    """Minus the log-density of each row, but for a constant."""
    with np.errstate(all="ignore"):
        return np.asarray(np.nansum((errors / stds) ** 2 / 2 + np.log(stds) + 0 * errors, axis=1))


class Objective(NamedTuple):
    residuals: Callable[[Sequence[Levels]], list[Residuals]]
    weight: float = 1.0  # below 1 where neighbouring rows repeat each other
    prior_std: float = 3.0  # of each coordinate
    difference: float = 1e-3
    settled: float = 0.05  # a gain in cost that is not worth a step
    iterations: int = 40


class Minimum(NamedTuple):
    levels: Levels
    errors: Levels  # standard errors of the coordinates
    has_settled: bool


def minimise(objective: Objective, space: Space, start: Levels) -> Minimum:
    """The levels of `start` that `space` lacks stay as they are."""
    precision, identity = objective.prior_std**-2, np.eye(len(space.keys))

    def residuals(points: Sequence[Vector]) -> list[Residuals]:
        return objective.residuals([start | space.levels(point) for point in points])

    def cost(point: Vector, found: Residuals) -> float:
        prior = precision * ((point - space.origin) ** 2).sum() / 2
        return float(objective.weight * found.cost.sum() + prior)

    point = np.clip(space.point(start), space.lower, space.upper)
    here, errors, has_settled = residuals([point])[0], np.zeros(0), True
    for _ in range(objective.iterations if space.keys else 0):
        moved = residuals(list(point + objective.difference * identity))
        gradient, information = _derivatives(objective, here, moved)
        gradient += precision * (point - space.origin)
        information += precision * identity
        errors = np.sqrt(np.diag(np.linalg.inv(information)))
        is_free = np.where(gradient > 0, point > space.lower, point < space.upper)
        gain = damping = 0.0
        for _ in range(_TRIALS):
            step = _step(gradient, information + damping * identity, is_free)
            if -gradient @ step < objective.settled:
                break
            target = np.clip(point + step, space.lower, space.upper)
            there = residuals([target])[0]
            if (gain := cost(point, here) - cost(target, there)) > 0:
                point, here = target, there
                break
            damping = 4 * damping + float(-gradient @ step / (step @ step))
        if has_settled := not gain > objective.settled / 2:
            break
    by_key = dict(zip(space.keys, errors.tolist(), strict=True))
    return Minimum(start | space.levels(point), by_key, has_settled)


def _step(gradient: Vector, information: Matrix, is_free: NDArray[Any]) -> Vector:
    """Newton's step, damped until it is short enough. Damping shortens the vague directions, where
    scaling would let one of them hold up all the others."""
    step, block = np.zeros(len(gradient)), information[np.ix_(is_free, is_free)]
    for damping in (0.0, *np.logspace(-2, 12, 57)):
        step[is_free] = -np.linalg.solve(block + damping * np.eye(len(block)), gradient[is_free])
        if np.abs(step).max() <= _LONGEST_STEP:
            break
    return step * min(1.0, _LONGEST_STEP / np.abs(step).max(initial=1e-300))


def _derivatives(
    objective: Objective, here: Residuals, moved: Sequence[Residuals]
) -> tuple[Vector, Matrix]:
    gradient = np.array([(there.cost - here.cost).sum() for there in moved]) / objective.difference
    with np.errstate(all="ignore"):
        changes = [
            (
                (there.errors - here.errors) / here.stds,
                2**0.5 * np.log(there.stds / here.stds) + 0 * here.errors,
            )
            for there in moved
        ]
    rows = np.nan_to_num(np.reshape(changes, (len(moved), -1)), posinf=0, neginf=0)
    rows /= objective.difference
    return objective.weight * gradient, objective.weight * rows @ rows.T
