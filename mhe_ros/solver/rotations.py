"""The window's rotations from Python: between rotation vectors and `integration.charts`."""

import math

import numpy as np

from mhe_ros.jit.views import Matrix, Stack, Vector
from mhe_ros.rotations import inverse, product, quaternion_of, scipy_rotation, vector_of
from mhe_ros.solver.records import Problem


def chart_quaternions(theta: Matrix) -> Matrix:
    """By row, but for their lengths."""
    x, y, half = theta.T / 2
    cos, sin = np.cos(half), np.sin(half)
    return np.column_stack([cos * x - sin * y, cos * y + sin * x, sin, cos])


def chart_jacobians(theta: Matrix) -> Stack:
    """By row: the turn about the world's axes for a change of θ."""
    x, y, half = theta.T / 2
    cos, sin, scale = np.cos(2 * half), np.sin(2 * half), 1 / (1 + x * x + y * y)
    rows = [[cos, -sin, 0 * x], [sin, cos, 0 * x], [-y, x, 1 / scale]]
    return np.asarray(np.moveaxis(np.array(rows) * scale, -1, 0))


class Rotations:
    """*Values* are x and p as they are reported. A *point* has θ for each rotation vector."""

    def __init__(self, problem: Problem) -> None:
        self._window, self._nx = problem.window, problem.plant.nx
        firsts = problem.plant.rotations[:, 0].tolist()
        self.parts = [(slice(i, i + 3), slice(4 * n, 4 * n + 4)) for n, i in enumerate(firsts)]
        self.places = [i + axis for i in firsts for axis in range(3)]

    def __bool__(self) -> bool:
        return bool(self.parts)

    def values(self, points: Matrix, bases: Matrix) -> Matrix:
        values = points.copy()
        for theta, base in self.parts if len(points) else ():
            rotation = scipy_rotation().from_quat
            turned = rotation(chart_quaternions(points[:, theta])) * rotation(bases[:, base].copy())
            values[:, theta] = turned.as_rotvec()
        return values

    def roots(self, points: Matrix, roots: Stack) -> Stack:
        """From the charts to small turns about the world's axes, in place."""
        for theta, _ in self.parts:
            roots[:, theta] = chart_jacobians(points[:, theta]) @ roots[:, theta]
        return roots

    def place(self, k: int, point: Vector) -> None:
        """Move the rotation vectors of these values into the bases of node k."""
        for theta, base in self.parts:
            self._window.base[k, base], point[theta] = quaternion_of(point[theta].tolist()), 0

    def moved(self, values: Vector, change: Vector) -> Vector:
        """A rotation turns by its part of the change, about the world's axes."""
        result = values + change
        for theta, _ in self.parts:
            turn, start = (quaternion_of(part[theta].tolist()) for part in (change, values))
            result[theta] = vector_of(product(turn, start))
        return result

    def change(self, start: Vector, end: Vector) -> Vector:
        """What `moved` takes from one to the other."""
        result = end - start
        for theta, _ in self.parts:
            first, last = (quaternion_of(part[theta].tolist()) for part in (start, end))
            result[theta] = vector_of(product(last, inverse(first)))
        return result

    def rebase(self, nodes: slice, theta: slice, base: slice, bases: Matrix) -> None:
        """Give one rotation other bases at these nodes, with the same values."""
        window, rotation = self._window, scipy_rotation().from_quat
        here = rotation(chart_quaternions(window.point[nodes, theta]))
        x, y, z, w = (here * rotation(window.base[nodes, base]) * rotation(bases).inv()).as_quat().T
        tilt = 2 * np.array([w * x + z * y, w * y - z * x]) / (w * w + z * z).clip(1e-12)
        heading = np.arctan2(2 * w * z, w * w - z * z)
        window.point[nodes, theta], window.base[nodes, base] = np.vstack([tilt, heading]).T, bases

    def recentre(self) -> None:
        """Make the iterate the base of every node. The prior turns along."""
        window = self._window
        for theta, base in self.parts:
            points = window.point[: window.size, theta]
            if theta.start >= self._nx:
                points[:] = points[-1]
            for k, turn in enumerate(chart_quaternions(points).tolist()):
                turned = product(turn, window.base[k, base].tolist())
                window.base[k, base] = np.divide(turned, math.hypot(*turned))
            x, y, heading = points[0].tolist()
            cos, sin, half = math.cos(heading), math.sin(heading), math.hypot(x, y) / 2
            about_vertical = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
            shrink = math.atan(half) / half if half else 1.0  # from θ to the angle of the tilt
            offset = window.arrival_mean[theta] - [shrink * x, shrink * y, heading]
            window.arrival_mean[theta] = about_vertical @ offset
            window.arrival_root[theta] = about_vertical @ window.arrival_root[theta]
            window.filtered[: window.size, theta] -= points
            window.nominal[:, theta] = points[:] = 0
            window.anchor[theta] *= 0
        window.has_noise_root[:] = 0
