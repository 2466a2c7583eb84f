"""Consistent initial values for the algebraic states."""

from collections.abc import Iterator
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from mhe_ros.declaration.quantities import stack
from mhe_ros.declaration.user_model import Model, knowns_of
from mhe_ros.errors import ModelError
from mhe_ros.integration.implicit import solve_algebraic
from mhe_ros.integration.structure import describe, equilibrated, singular_error
from mhe_ros.integration.workspace import Plant
from mhe_ros.jit.kernel import bind
from mhe_ros.jit.views import Vector

_RANDOM_GUESSES = 40


def consistent_algebraics(
    model: Model,
    plant: Plant,
    values: dict[str, float],
    guess: Vector,
    bounds: tuple[Vector, Vector],
) -> Vector:
    """A regular root of g near `guess`, within the bounds if one is found there.

    `plant.argument` holds x, p and u already, and `values` has the same by name.
    """
    z, solve = plant.argument[plant.nv : plant.nv + plant.nz], bind(solve_algebraic, plant)
    known = model.states + model.parameters + knowns_of(model)
    g, unknowns = stack(model.equations), stack(model.algebraics)
    function = ca.Function("g", [unknowns, stack(known)], [g, ca.jacobian(g, unknowns)])

    def linearised(at: Vector) -> list[NDArray[Any]]:
        return [
            result.full() for result in function(at, [values.get(k.name, k.default) for k in known])
        ]

    outside, singular, ever_regular = None, None, False
    for start in _guesses(guess, *bounds):
        z[:] = start
        solved = solve()
        jacobian = linearised(z if solved else start)[1]
        if not np.isfinite(jacobian).all():
            continue
        if np.linalg.svd(equilibrated(jacobian), compute_uv=False)[-1] < 1e-10:
            singular = jacobian
            continue
        ever_regular = True
        if solved and ((bounds[0] <= z) & (z <= bounds[1])).all():
            return z.copy()
        if solved and outside is None:
            outside = z.copy()
    if outside is not None:
        return outside
    residual, jacobian = linearised(guess)
    if singular is not None and not (ever_regular and residual.any()):
        raise singular_error(model, singular, "at the initial values")
    unmet = [e for e, r in zip(model.equations, residual.ravel(), strict=True) if r != 0]
    raise ModelError(
        f"model '{model.name}': found no algebraic states that satisfy {describe(unmet)} at the "
        "initial states. Give each a nearer `initial` under `algebraics`"
    )


def _guesses(guess: Vector, lower: Vector, upper: Vector) -> Iterator[Vector]:
    yield guess
    yield np.clip(guess + 1, lower, upper)
    random = np.random.default_rng(0)
    for attempt in range(_RANDOM_GUESSES):
        spread = np.abs(random.normal(size=len(guess))) * 10 ** random.uniform(-2, 3)
        signs = random.choice([-1, 1], len(guess)) if attempt % 2 else 1
        yield np.clip(guess + signs * spread, lower, upper)
