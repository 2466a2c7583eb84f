"""Where a model has second derivatives."""

from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from mhe_ros.declaration.quantities import stack
from mhe_ros.declaration.user_model import Model

# Each direction costs one more integration for a sample.
_MOST_STATES = 8


def curved_directions(
    model: Model, fixed: Mapping[str, float], measured: Sequence[str]
) -> list[int]:
    """Few entries of the stage variable, such that each second derivative involves one of them.

    Every parameter that has one is among them. Where many states would be needed too, as in a
    discretised field, none is.
    """
    pattern, nx = _hessian_pattern(model, fixed, measured), len(model.states)
    parameters = range(nx, nx + len(model.parameters) - len(fixed))
    chosen = [p for p in parameters if pattern[p].any()]
    pattern[chosen] = pattern[:, chosen] = False
    others: list[int] = []
    while pattern.any() and len(others) <= _MOST_STATES:
        others.append(int(np.argmax(pattern.sum(axis=1) + len(pattern) * pattern.diagonal())))
        pattern[others[-1]] = pattern[:, others[-1]] = False
    return sorted(chosen + others * (len(others) <= _MOST_STATES))


def _hessian_pattern(
    model: Model, fixed: Mapping[str, float], measured: Sequence[str]
) -> NDArray[Any]:
    estimated = [p for p in model.parameters if p.name not in fixed]
    stage, equations = stack(model.states + estimated + model.disturbances), stack(model.equations)
    unknowns = ca.vertcat(stage, stack(model.algebraics))
    outputs = stack(o for o in model.outputs if o.name in measured)
    functions = ca.vertcat(*model.dynamics.values(), equations, outputs)
    gradient = ca.jtimes(functions, unknowns, ca.SX.sym("weights", functions.numel()), True)
    pattern = ca.DM(ca.jacobian_sparsity(gradient, unknowns), 1).full()
    # An algebraic state is taken to depend on all that any equation does.
    reached = ca.DM(ca.jacobian_sparsity(equations, stage), 1).full().any(axis=0)
    through = np.vstack([np.eye(stage.numel()), *[reached] * len(model.algebraics)])
    return np.asarray(through.T @ (pattern + pattern.T) @ through > 0)
