"""Rotations in the kernels. A quaternion is (x, y, z, w).

A node's rotation is its base, then a tilt, then a turn about the world's vertical:

    q = turn(θz) · (θx / 2, θy / 2, 0, 1) · base

In this *chart* a change of heading is a change of θz alone, however large. So a heading that
nothing observes stays unobserved, wherever the window is linearised.

The model sees a rotation at θ = 0, with q as its base. After each step its θ goes into that base.
"""

import math

from mhe_ros.integration.workspace import Plant
from mhe_ros.jit.kernel import inline, kernel
from mhe_ros.jit.lanes import lanes, splat
from mhe_ros.jit.views import Matrix, Vector, part


@inline
def _turn(target: Vector, x: float, y: float, z: float, w: float, base: Vector) -> None:
    """target = (x, y, z, w) · base, at unit length."""
    a = w * base[0] + x * base[3] + y * base[2] - z * base[1]
    b = w * base[1] + y * base[3] + z * base[0] - x * base[2]
    c = w * base[2] + z * base[3] + x * base[1] - y * base[0]
    d = w * base[3] - x * base[0] - y * base[1] - z * base[2]
    scale = 1.0 / math.sqrt(a * a + b * b + c * c + d * d)
    target[0], target[1], target[2], target[3] = a * scale, b * scale, c * scale, d * scale


@kernel
def from_chart(quaternion: Vector, theta: Vector, base: Vector, jacobian: Matrix) -> None:
    """The rotation, and how it turns about the world's axes with θ."""
    cos, sin, x, y = math.cos(theta[2] / 2), math.sin(theta[2] / 2), theta[0] / 2, theta[1] / 2
    _turn(quaternion, cos * x - sin * y, cos * y + sin * x, sin, cos, base)
    scale = 1.0 / (1.0 + x * x + y * y)
    cos, sin = scale * (cos * cos - sin * sin), scale * 2 * cos * sin
    jacobian[0, 0], jacobian[0, 1], jacobian[0, 2] = cos, -sin, 0.0
    jacobian[1, 0], jacobian[1, 1], jacobian[1, 2] = sin, cos, 0.0
    jacobian[2, 0], jacobian[2, 1], jacobian[2, 2] = -y * scale, x * scale, 1.0


@kernel
def to_chart(theta: Vector, quaternion: Vector, base: Vector, near: float, inverse: Matrix) -> None:
    """θ with θz nearest to `near`, and its change with a turn about the world's axes."""
    q, b = quaternion, base
    x = b[3] * q[0] - q[3] * b[0] - q[1] * b[2] + q[2] * b[1]
    y = b[3] * q[1] - q[3] * b[1] - q[2] * b[0] + q[0] * b[2]
    z = b[3] * q[2] - q[3] * b[2] - q[0] * b[1] + q[1] * b[0]
    w = q[3] * b[3] + q[0] * b[0] + q[1] * b[1] + q[2] * b[2]
    scale = 1.0 / (w * w + z * z)
    x, y = (w * x + z * y) * scale, (w * y - z * x) * scale
    cos, sin = (w * w - z * z) * scale, 2 * w * z * scale
    heading = math.atan2(sin, cos)
    theta[0], theta[1] = 2 * x, 2 * y
    theta[2] = heading + 2 * math.pi * math.floor((near - heading) / (2 * math.pi) + 0.5)
    inverse[0, 0], inverse[0, 1], inverse[0, 2] = cos * scale, sin * scale, 0.0
    inverse[1, 0], inverse[1, 1], inverse[1, 2] = -sin * scale, cos * scale, 0.0
    inverse[2, 0], inverse[2, 1], inverse[2, 2] = y * cos + x * sin, y * sin - x * cos, 1.0


@kernel
def to_vector(vector: Vector, quaternion: Vector) -> None:
    """The rotation vector, of length π at most."""
    x, y, z, w = quaternion[0], quaternion[1], quaternion[2], quaternion[3]
    sine = math.sqrt(x * x + y * y + z * z)
    scale = math.copysign(2 * math.atan2(sine, abs(w)) / sine, w) if sine != 0.0 else 0.0
    vector[0], vector[1], vector[2] = scale * x, scale * y, scale * z


@inline
def from_vector(quaternion: Vector, vector: Vector) -> None:
    angle = math.sqrt(vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2)
    scale = math.sin(angle / 2) / angle if angle > 0.0 else 0.0
    for i in range(3):
        quaternion[i] = scale * vector[i]
    quaternion[3] = math.cos(angle / 2)


@kernel
def turn_rows(rows: Matrix, first: int, matrix: Matrix) -> None:
    """rows[first : first + 3] ← matrix · those rows"""
    groups = lanes(rows)
    for c in range(len(groups[first])):
        x, y, z = groups[first, c], groups[first + 1, c], groups[first + 2, c]
        for i in range(3):
            groups[first + i, c] = (
                splat(matrix[i, 0]) * x + splat(matrix[i, 1]) * y + splat(matrix[i, 2]) * z
            )


@kernel
def turn_covariance(covariance: Matrix, first: int, matrix: Matrix) -> None:
    turn_rows(covariance, first, matrix)
    for r in range(len(covariance)):
        x, y, z = covariance[r, first], covariance[r, first + 1], covariance[r, first + 2]
        for i in range(3):
            covariance[r, first + i] = matrix[i, 0] * x + matrix[i, 1] * y + matrix[i, 2] * z


@kernel
def to_chart_columns(plant: Plant, rows: Matrix, count: int) -> None:
    """Turn the first rows from gradients in the model's θ into those in the loaded node's."""
    for n in range(len(plant.rotations)):
        first, matrix = plant.rotations[n, 0], plant.chart_jacobians[n]
        for r in range(count):
            x, y, z = rows[r, first], rows[r, first + 1], rows[r, first + 2]
            for i in range(2):
                rows[r, first + i] = x * matrix[0, i] + y * matrix[1, i] + z * matrix[2, i]


@inline
def base_of(plant: Plant, n: int) -> Vector:
    return part(plant.argument, plant.rotations[n, 1], 4)


@kernel
def load_rotations(plant: Plant, bases: Vector) -> None:
    """Move each θ of the argument, which is in the chart of a node's bases, into the model's."""
    for n in range(len(plant.rotations)):
        theta = part(plant.argument, plant.rotations[n, 0], 3)
        from_chart(base_of(plant, n), theta, part(bases, 4 * n, 4), plant.chart_jacobians[n])
        theta[0] = theta[1] = theta[2] = 0.0


@kernel
def move_bases(plant: Plant, covariance: Matrix, has_covariance: bool) -> None:
    """After a step. The quaternion is that of `declaration.rotation.small_turn`."""
    jacobian = plant.chart_jacobians[len(plant.rotations)]
    for n in range(len(plant.rotations)):
        first = plant.rotations[n, 0]
        if first >= plant.nx:
            break
        x, y, z = plant.x[first], plant.x[first + 1], plant.x[first + 2]
        squares = x * x + y * y + z * z
        s = squares / 4
        sine = (135135 - s * (17325 - s * (378 - s))) / 2  # over the angle
        cosine = 135135 - s * (62370 - s * (3150 - 28 * s))
        _turn(base_of(plant, n), sine * x, sine * y, sine * z, cosine, base_of(plant, n))
        scale = 2 * sine / (sine * sine * squares + cosine * cosine)
        a, b = scale * sine, (1.0 - scale * cosine) / squares if squares > 1e-12 else 1 / 6
        own = 1.0 - b * squares
        jacobian[0, 0], jacobian[1, 1] = own + b * x * x, own + b * y * y
        jacobian[2, 2] = own + b * z * z
        jacobian[0, 1], jacobian[1, 0] = b * x * y - a * z, b * x * y + a * z
        jacobian[0, 2], jacobian[2, 0] = b * x * z + a * y, b * x * z - a * y
        jacobian[1, 2], jacobian[2, 1] = b * y * z - a * x, b * y * z + a * x
        turn_rows(plant.sensitivity, first, jacobian)
        if has_covariance:
            turn_covariance(covariance, first, jacobian)
        plant.x[first] = plant.x[first + 1] = plant.x[first + 2] = 0.0
