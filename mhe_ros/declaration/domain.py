"""Keeping the dynamics where they are defined, while an integrator's stages cross a bound."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import casadi as ca
import numpy as np

from mhe_ros.declaration.quantities import stack
from mhe_ros.declaration.user_model import Model, hidden_of

# Operations that some values of their last argument leave undefined. A table is a call.
_PARTIAL = "SQRT LOG LOG1P DIV INV ASIN ACOS ACOSH ATANH TAN ERFINV"
_PARTIAL_IN_LAST = {getattr(ca, f"OP_{name}") for name in _PARTIAL.split()}
_PARTIAL_IN_ALL = {ca.OP_POW, ca.OP_CONSTPOW, ca.OP_CALL}


class Domain(NamedTuple):
    """A variable's bounds. At the bounds themselves a derivative may be infinite, as that of √x."""

    lower: float
    upper: float
    margin: float

    @property
    def inner(self) -> tuple[float, float]:
        return self.lower + self.margin, self.upper - self.margin


def confined(model: Model, domains: Mapping[str, Domain], values: Mapping[str, float]) -> Model:
    """The model, with dynamics that see a variable beyond its bounds as at them. Only variables
    under a root, a logarithm and the like are touched, so that polynomials stay exact.

    `values` are usual ones of every symbol, by name.
    """
    symbols = model.states + model.parameters + model.algebraics + model.inputs + model.disturbances
    symbols += hidden_of(model)
    if not domains:
        return model
    everything = ca.vertcat(*model.dynamics.values(), stack(model.equations))
    at_risk = _under_partial_operations(ca.Function("f", [stack(symbols)], [everything]))
    places = [i for i, symbol in enumerate(symbols) if symbol.name in domains and at_risk >> i & 1]
    if not places:
        return model
    originals = stack(symbols[i] for i in places)
    probe = ca.Function("f", [stack(symbols)], [everything, ca.jacobian(everything, originals)])
    usual = np.array([values.get(symbol.name, symbol.default) for symbol in symbols])

    def is_regular(place: int, value: float) -> bool:
        results = probe(np.where(np.arange(len(usual)) == place, value, usual))
        return all(np.isfinite(result.nonzeros()).all() for result in results)

    clipped = []
    for i in places:
        expression, domain = symbols[i].expression, domains[symbols[i].name]
        for side, bound, inner in zip((1, -1), domain[:2], domain.inner, strict=True):
            if math.isfinite(bound):
                end = bound if is_regular(i, bound) else inner
                expression = ca.if_else(side * expression < side * end, end, expression)
        clipped.append(expression)
    parts = ca.vertsplit(ca.substitute(everything, originals, ca.vertcat(*clipped)))
    result, count = copy.copy(model), len(model.dynamics)
    result.dynamics = dict(zip(model.dynamics, parts[:count], strict=True))
    result.equations = [
        replace(equation, expression=part)
        for equation, part in zip(model.equations, parts[count:], strict=True)
    ]
    return result


def _under_partial_operations(function: ca.Function) -> int:
    """The entries of the argument that reach one, as bits."""
    sources, at_risk = [0] * function.sz_w(), 0
    for k in range(function.n_instructions()):
        operation, operands = function.instruction_id(k), function.instruction_input(k)
        if operation == ca.OP_OUTPUT:
            continue
        reached = 0
        if operation == ca.OP_INPUT:
            reached = 1 << operands[1]
        elif operation != ca.OP_CONST:
            for operand in operands:
                reached |= sources[operand]
        if operation in _PARTIAL_IN_LAST:
            at_risk |= sources[operands[-1]]
        elif operation in _PARTIAL_IN_ALL:
            at_risk |= reached
        for result in function.instruction_output(k):
            if result >= 0:
                sources[result] = reached
    return at_risk
