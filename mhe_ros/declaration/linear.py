"""A short way to declare a linear model with polyhedral constraints."""

from typing import Any

import casadi as ca
import numpy as np

from mhe_ros.declaration.user_model import Model
from mhe_ros.errors import ModelError
from mhe_ros.jit.views import Matrix

Polyhedron = tuple[Any, Any]  # (H, h), for H · value ≤ h


def linear_model(
    *,
    A: Any,
    C: Any,
    B: Any = None,
    G: Any = None,
    X: Polyhedron | None = None,
    W: Polyhedron | None = None,
    V: Polyhedron | None = None,
    discrete: bool = True,
    name: str = "linear",
) -> Model:
    """x⁺ = A x + B u + G w and y = C x + v, with x in X, w in W and v in V.

    With `discrete=False` the first equation gives x'. The names are x1, u1, w1, y1 and so on.
    """
    m, nx = Model(name), len(np.atleast_2d(A))
    transition, observation = _matrix("A", A, nx, nx), _matrix("C", C, None, nx)
    control = np.zeros((nx, 0)) if B is None else _matrix("B", B, nx, None)
    mixing = np.zeros((nx, 0)) if G is None else _matrix("G", G, nx, None)
    x = [m.state(f"x{i + 1}") for i in range(nx)]
    u = [m.input(f"u{i + 1}") for i in range(control.shape[1])]
    w = [m.disturbance(f"w{i + 1}") for i in range(mixing.shape[1])]
    for state, row in zip(x, np.hstack([transition, control, mixing]), strict=True):
        (m.next if discrete else m.ode)(state, _weighted(row, x + u + w))
    outputs = [f"y{i + 1}" for i in range(len(observation))]
    for output, row in zip(outputs, observation, strict=True):
        m.output(output, _weighted(row, x))
    for label, polyhedron, symbols in (("X", X, x), ("W", W, w)):
        for face, normal, limit in _faces(label, polyhedron, len(symbols)):
            m.constraint(face, _weighted(normal, symbols), max=limit)
    for face, normal, limit in _faces("V", V, len(outputs)):
        m.error_constraint(face, dict(zip(outputs, normal, strict=True)), max=limit)
    return m


def _weighted(weights: Any, symbols: list[ca.SX]) -> ca.SX:
    return sum((float(a) * s for a, s in zip(weights, symbols, strict=True) if a), ca.SX(0))


def _matrix(label: str, given: Any, rows: int | None, columns: int | None) -> Matrix:
    try:
        matrix = np.array(given, float)
    except (TypeError, ValueError):
        raise ModelError(f"{label} must be a matrix of numbers") from None
    if matrix.ndim < 2:
        matrix = matrix.reshape((-1, 1) if columns is None else (1, -1))
    wanted = (
        len(matrix) if rows is None else rows,
        matrix.shape[1] if columns is None else columns,
    )
    if matrix.shape != wanted or not np.isfinite(matrix).all():
        raise ModelError(f"{label} must be finite and of shape {wanted}, and has {matrix.shape}")
    return matrix


def _faces(label: str, polyhedron: Polyhedron | None, size: int) -> list[tuple[str, Any, float]]:
    if polyhedron is None:
        return []
    if not isinstance(polyhedron, tuple | list) or len(polyhedron) != 2:
        raise ModelError(f"{label} must be a pair (H, h), for H · value ≤ h")
    normals = _matrix(f"H of {label}", polyhedron[0], None, size)
    limits = _matrix(f"h of {label}", np.ravel(polyhedron[1]), 1, len(normals))[0]
    return [(f"{label}{i + 1}", normals[i], limit) for i, limit in enumerate(limits)]
