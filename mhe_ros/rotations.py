"""Rotations in Python: SciPy's for many, and plain arithmetic for the one of a message.

A quaternion is (x, y, z, w), as in ROS and SciPy.
"""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

QUATERNION_PARTS = ("qx", "qy", "qz", "qw")
EULER_ANGLES = ("roll", "pitch", "yaw")


def scipy_rotation() -> Any:
    from scipy.spatial.transform import Rotation  # Slow to import, and scalar models need none.

    return Rotation


def from_vectors(vectors: Any) -> Any:
    return scipy_rotation().from_rotvec(np.array(vectors, float))


def vectors_of(quaternions: NDArray[Any]) -> NDArray[Any]:
    """By row. NaN where a part is missing, and infinite where the row is no rotation."""
    with np.errstate(over="ignore"):
        squares = (quaternions**2).sum(axis=1)
    vectors = np.where(np.isnan(squares), np.nan, np.inf)[:, None].repeat(3, axis=1)
    if (is_rotation := (squares > 0.25) & (squares < 4)).any():
        vectors[is_rotation] = scipy_rotation().from_quat(quaternions[is_rotation]).as_rotvec()
    return vectors


def vector_of(quaternion: Sequence[float]) -> list[float]:
    """The same for one. It takes a twentieth of SciPy's time."""
    x, y, z, w = quaternion
    if not 0.5 < (length := math.hypot(x, y, z, w)) < 2:
        return [math.nan if math.isnan(length) else math.inf] * 3
    sine = math.hypot(x, y, z)
    scale = math.copysign(2 * math.atan2(sine, abs(w)) / sine, w) if sine else 0.0
    return [scale * x, scale * y, scale * z]


def vector_of_matrix(entries: Sequence[float]) -> list[float]:
    """The same for nine entries, row by row."""
    matrix = np.reshape(entries, (3, 3))
    if not np.isfinite(matrix).all():
        return [math.nan if np.isnan(matrix).any() else math.inf] * 3
    if np.abs(matrix).max() > 2 or np.linalg.det(matrix) < 0.5:
        return [math.inf] * 3
    return scipy_rotation().from_matrix(matrix).as_rotvec().tolist()


def quaternion_of(vector: Sequence[float]) -> list[float]:
    angle = math.hypot(*vector)
    scale = math.sin(angle / 2) / angle if angle else 0.0
    return [scale * vector[0], scale * vector[1], scale * vector[2], math.cos(angle / 2)]


def matrix_of(quaternion: Sequence[float]) -> NDArray[Any]:
    x, y, z, w = quaternion
    s = 2 / (x * x + y * y + z * z + w * w)
    return np.array(
        [
            [1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w)],
            [s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w)],
            [s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y)],
        ]
    )


def product(left: Sequence[float], right: Sequence[float]) -> list[float]:
    (x, y, z, w), (a, b, c, d) = left, right
    return [
        w * a + x * d + y * c - z * b,
        w * b + y * d + z * a - x * c,
        w * c + z * d + x * b - y * a,
        w * d - x * a - y * b - z * c,
    ]


def inverse(quaternion: Sequence[float]) -> list[float]:
    return [-quaternion[0], -quaternion[1], -quaternion[2], quaternion[3]]


def from_euler(roll: float, pitch: float, yaw: float) -> list[float]:
    """About the fixed axes x, y and z, as in REP 103."""
    (cr, sr), (cp, sp), (cy, sy) = ((math.cos(a / 2), math.sin(a / 2)) for a in (roll, pitch, yaw))
    return [
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    ]


def euler_of(quaternion: Sequence[float]) -> list[float]:
    x, y, z, w = quaternion
    sine = 2 * (w * y - z * x) / (x * x + y * y + z * z + w * w)
    return [
        math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z),
        math.asin(min(max(sine, -1.0), 1.0)),
        math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z),
    ]


def spelled_out(vectors: NDArray[Any]) -> NDArray[Any]:
    """By row: the quaternion, then roll, pitch and yaw. At a pitch of ±90° the roll is 0."""
    rotations = from_vectors(vectors)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Gimbal lock")
        return np.hstack([rotations.as_quat(), rotations.as_euler("ZYX")[:, ::-1]])
