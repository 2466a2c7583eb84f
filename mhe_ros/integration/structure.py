"""What the pattern of a Jacobian tells: which equation fixes which unknown, and a good order."""

from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from mhe_ros.declaration.quantities import Quantity, stack
from mhe_ros.declaration.user_model import Model
from mhe_ros.errors import ModelError
from mhe_ros.jit.views import Ints


def matched_equations(model: Model) -> list[Quantity]:
    """The equations, ordered so that the i-th one contains the i-th algebraic state."""
    if not model.equations:
        return []
    # SciPy's graph module takes a third of a second to import, and explicit models skip it.
    from scipy.sparse.csgraph import maximum_bipartite_matching

    pattern = ca.DM(ca.jacobian_sparsity(stack(model.equations), stack(model.algebraics)), 1)
    equation_of = maximum_bipartite_matching(pattern.sparse().tocsr(), perm_type="row")
    if (equation_of < 0).any():
        # With random entries, the only dependence left is that of the pattern.
        generic = pattern.full() * np.random.default_rng(0).uniform(1, 2, pattern.shape)
        raise singular_error(model, generic, "whatever their values")
    return [model.equations[row] for row in equation_of]


def singular_error(model: Model, jacobian: NDArray[Any], where: str) -> ModelError:
    """Name the equations and states in the null spaces of ∂g/∂z."""
    left, values, right = np.linalg.svd(equilibrated(jacobian))
    null = values <= max(values[-1], 1e-10)
    equations = [e for e, row in zip(model.equations, left, strict=True) if _is_in(row[null])]
    states = [z.name for z, row in zip(model.algebraics, right.T, strict=True) if _is_in(row[null])]
    return ModelError(
        f"model '{model.name}': ∂g/∂z is singular {where}: {describe(equations)} cannot determine "
        f"{', '.join(states[:10])}. The model must have index 1"
    )


def describe(equations: list[Quantity]) -> str:
    named = [f"{e.name} (0 = {str(e.expression)[:80]})" for e in equations[:10]]
    return " and ".join(named) + (" and more" if len(equations) > 10 else "")


def equilibrated(matrix: NDArray[Any]) -> NDArray[Any]:
    """Rows, then columns, scaled to a largest entry of one, so that units do not decide a rank."""
    for axis in (1, 0):
        largest = np.abs(matrix).max(axis=axis, keepdims=True)
        matrix = matrix / np.where(largest > 0, largest, 1)
    return matrix


def band_order(equations: ca.SX, unknowns: ca.SX) -> tuple[Ints, int]:
    """Each unknown's position in a narrow band (reverse Cuthill-McKee), and its half width."""
    if unknowns.is_empty():
        return np.zeros(0, np.int64), 0
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    pattern = ca.DM(ca.jacobian_sparsity(equations, unknowns), 1).sparse().tocsr()
    position = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=False))
    rows, columns = pattern.nonzero()
    return position, int(np.abs(position[rows] - position[columns]).max(initial=0))


def _is_in(components: NDArray[Any]) -> bool:
    return bool(np.abs(components).max() > 1e-6)
