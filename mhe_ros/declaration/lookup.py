"""Tables as expressions."""

from typing import Any

import casadi as ca
import numpy as np


def interpolated(at: ca.SX, grid: Any, values: ca.SX) -> ca.SX:
    """Straight lines between the points, and the first and last value beyond them.

    Raises ValueError, which says what is wrong.
    """
    try:
        knots = np.array(grid, float).ravel()
    except (TypeError, ValueError, RuntimeError):
        raise ValueError("needs numbers as its grid") from None
    if len(knots) < 2 or not np.isfinite(knots).all() or (np.diff(knots) <= 0).any():
        raise ValueError("needs a grid of at least two finite numbers that increase")
    if values.numel() != len(knots):
        raise ValueError(f"has {len(knots)} points in its grid, and {values.numel()} values")
    slopes = ca.diff(ca.vec(values)) / np.diff(knots)
    # A knot belongs to the piece after it, and the last one to the piece before it.
    result = ca.if_else(at < knots[0], values[0], 0) + ca.if_else(at > knots[-1], values[-1], 0)
    for i, (low, high) in enumerate(zip(knots.tolist(), knots[1:].tolist(), strict=False)):
        is_within = ca.logic_and(at >= low, at <= high if i == len(knots) - 2 else at < high)
        result += ca.if_else(is_within, values[i] + slopes[i] * (at - low), 0)
    return result
