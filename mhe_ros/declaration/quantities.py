"""What a model is made of: named scalars."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import casadi as ca


@dataclass(frozen=True)
class Quantity:
    """A named scalar: a declared symbol, or an expression of them."""

    name: str
    expression: ca.SX
    unit: str = ""
    angle: bool = False
    default: float | None = None
    min: float = -math.inf
    max: float = math.inf


@dataclass(frozen=True)
class ErrorConstraint:
    name: str
    weights: dict[str, float]
    min: float
    max: float


def names_of(quantities: Iterable[Quantity]) -> list[str]:
    return [quantity.name for quantity in quantities]


def stack(quantities: Iterable[Quantity]) -> ca.SX:
    """Their expressions as one column, which may be empty."""
    return ca.vertcat(ca.SX(0, 1), *(quantity.expression for quantity in quantities))
