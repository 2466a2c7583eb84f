"""Rotations as CasADi expressions. A quaternion is (x, y, z, w), as in ROS and SciPy.

A declared rotation is a small turn θ about the world's axes, after a *base* quaternion. θ are its
three states. The solver keeps the base, and moves it along after every step, so θ stays small.
"""

from dataclasses import dataclass
from typing import Any

import casadi as ca

_SMALL = 1e-6  # a squared angle below which a series is exact


@dataclass(frozen=True)
class Rotation:
    name: str
    turn: ca.SX
    base: ca.SX
    matrix: ca.SX


def declared_rotation(name: str, turn: ca.SX, base: ca.SX) -> Rotation:
    return Rotation(name, turn, base, matrix_of(product(small_turn(turn), base)))


def _tangent_ratio(turn: Any) -> tuple[Any, Any, Any]:
    """x², and tan(x) / x as a fraction, for half the angle x. That is Padé's approximant: it has
    no branch at zero, and is within 1e-8 up to half a turn."""
    s = ca.sumsqr(turn) / 4
    return s, 135135 - s * (17325 - s * (378 - s)), 135135 - s * (62370 - s * (3150 - 28 * s))


def small_turn(turn: Any) -> Any:
    """The quaternion of a rotation vector, but for its length."""
    _, above, below = _tangent_ratio(turn)
    return ca.vertcat(above / 2 * turn, below)


def turn_rate(turn: ca.SX, world_rate: ca.SX) -> ca.SX:
    """θ' for an angular velocity about the world's axes."""
    s, above, _ = _tangent_ratio(turn)
    across = ca.cross(turn, world_rate)
    bend = (45045 - s * (2772 - 27 * s)) / (4 * above)
    return world_rate - across / 2 + bend * ca.cross(turn, across)


def product(left: Any, right: Any) -> Any:
    a, b = left[:3], right[:3]
    return ca.vertcat(
        left[3] * b + right[3] * a + ca.cross(a, b), left[3] * right[3] - ca.dot(a, b)
    )


def inverse(quaternion: Any) -> Any:
    return ca.vertcat(-quaternion[:3], quaternion[3])


def matrix_of(quaternion: Any) -> Any:
    """Of a quaternion of any length."""
    x, y, z, w = ca.vertsplit(quaternion)
    sx, sy, sz = ca.vertsplit(2 / ca.sumsqr(quaternion) * quaternion[:3])
    return ca.blockcat(
        [
            [1 - sy * y - sz * z, sx * y - sz * w, sx * z + sy * w],
            [sx * y + sz * w, 1 - sx * x - sz * z, sy * z - sx * w],
            [sx * z - sy * w, sy * z + sx * w, 1 - sx * x - sy * y],
        ]
    )


def quaternion_of(matrix: ca.SX) -> ca.SX:
    """But for its length and sign: the column of 4 q qᵀ that is furthest from zero."""
    skew, trace = ca.inv_skew(matrix - matrix.T), ca.trace(matrix)
    outer = ca.blockcat(matrix + matrix.T + (1 - trace) * ca.SX.eye(3), skew, skew.T, 1 + trace)
    best, size = outer[:, 3], outer[3, 3]
    for i in range(3):
        best = ca.if_else(outer[i, i] > size, outer[:, i], best)
        size = ca.fmax(outer[i, i], size)
    return ca.densify(best)


def vector_of(quaternion: ca.SX) -> ca.SX:
    """The rotation vector, of length π at most."""
    unit = ca.if_else(quaternion[3] < 0, -1, 1) * quaternion / ca.norm_2(quaternion)
    squares = ca.sumsqr(unit[:3])
    sine = ca.sqrt(ca.fmax(squares, _SMALL / 2))
    series = 1 + squares * (1 / 6 + 3 / 40 * squares)
    return 2 * ca.if_else(squares < _SMALL, series, ca.atan2(sine, unit[3]) / sine) * unit[:3]


def any_turn(vector: Any) -> Any:
    """The quaternion of a rotation vector of any length."""
    squares = ca.sumsqr(vector)
    angle = ca.sqrt(ca.fmax(squares, _SMALL / 2))
    series = ca.vertcat(vector * (1 / 2 - squares / 48), 1 - squares * (1 / 8 - squares / 384))
    exact = ca.vertcat(vector * ca.sin(angle / 2) / angle, ca.cos(angle / 2))
    return ca.if_else(squares < _SMALL, series, exact)


def rotation_matrix(vector: Any) -> ca.SX:
    """The turn about that vector, by its length in radians."""
    return matrix_of(any_turn(ca.SX(ca.vertcat(*vector) if isinstance(vector, list) else vector)))


def levelled(up: ca.SX, north: ca.SX | None = None) -> ca.SX:
    """The attitude of a body that sees these directions, as an accelerometer at rest and a
    magnetometer do. Without `north`, or where that is zero, its yaw is 0."""
    roll, pitch = ca.atan2(up[1], up[2]), ca.atan2(-up[0], ca.norm_2(up[1:]))
    tilt = rotation_matrix([0, pitch, 0]) @ rotation_matrix([roll, 0, 0])
    if north is None:
        return tilt
    flat = tilt @ north
    yaw = ca.if_else(ca.sumsqr(flat[:2]) > 0, ca.atan2(flat[0], flat[1]), 0)
    return rotation_matrix([0, 0, yaw]) @ tilt
