"""Telling models apart by their values, which outlast a rewritten formula or a newer CasADi."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from mhe_ros.declaration.quantities import stack
from mhe_ros.declaration.user_model import Model, hidden_of

_SIZES = (0.5, 3.0, 300.0)


def fingerprint(model: Model) -> dict[str, list[float]]:
    """Each function of the model at a few points. Stored checkpoints depend on these points."""
    kind = "the next value of" if model.discrete else "the derivative of"
    functions = {f"{kind} '{name}'": expression for name, expression in model.dynamics.items()}
    functions |= {equation.name: equation.expression for equation in model.equations}
    functions |= {f"the output '{output.name}'": output.expression for output in model.outputs}
    symbols = model.states + model.algebraics + model.inputs + model.parameters + model.disturbances
    symbols += hidden_of(model)
    function = ca.Function("model", [stack(symbols)], [ca.vertcat(*functions.values())])
    spread = 0.5 + np.arange(1, len(symbols) + 1) * (math.sqrt(5) - 1) / 2 % 1
    values = np.hstack([function(size * spread).full() for size in _SIZES])
    return dict(zip(functions, values.tolist(), strict=True))


def difference(stored: Mapping[str, Sequence[Any]], ours: Mapping[str, Sequence[Any]]) -> str:
    """A function that differs, or nothing. An output that only one of them has is no difference."""
    for name, values in ours.items():
        if name not in stored:
            if not name.startswith("the output"):
                return name
        elif not np.allclose(np.array(stored[name], float), values, 1e-9, 1e-300, equal_nan=True):
            return name
    return ""
