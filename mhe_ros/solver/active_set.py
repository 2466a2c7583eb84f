"""The point nearest to zero in a set of half-spaces, by Goldfarb and Idnani's dual method.

It keeps its factorisation while half-spaces are added between calls, and needs no Python, which
a library solver would not offer inside a kernel. Dependent normals are allowed.
"""

import math

from mhe_ros.jit.kernel import inline, kernel
from mhe_ros.jit.lanes import add_scaled, copy, dot, lanes, set_scaled, splat
from mhe_ros.jit.views import Vector, part
from mhe_ros.solver.records import BINDING, ActiveSet

SOLVED, INFEASIBLE, STALLED = range(3)
# Normals have unit length, so these are in standard deviations of the limited quantity.
_FEASIBLE = 1e-10
_DEPENDENT = 1e-8


@inline
def _used(active_set: ActiveSet, vector: Vector) -> Vector:
    return part(vector, 0, active_set.length)


@kernel
def solve_candidates(qp: ActiveSet) -> int:
    """Go on from the present active set until no candidate is violated."""
    zeta = _used(qp, qp.zeta)
    for _ in range(10 * qp.count + 20):
        worst, most = -1, _FEASIBLE + 1e-14 * math.sqrt(dot(zeta, zeta))
        for c in range(qp.count):
            if qp.state[c] == 0:
                violation = qp.target[c] - dot(zeta, qp.normal[c])
                if violation > most:
                    worst, most = c, violation
        if worst < 0:
            return SOLVED
        if not _enforce(qp, worst, most):
            return INFEASIBLE
    return STALLED


@inline
def _enforce(qp: ActiveSet, candidate: int, violation: float) -> bool:
    """Move until the candidate holds, dropping each active one whose multiplier reaches zero."""
    direction, along, rates = _used(qp, qp.direction), qp.coefficients[0], qp.coefficients[1]
    multiplier = 0.0
    while True:
        squares = _project(qp, candidate)
        blocking, length = -1, violation / squares if squares > _DEPENDENT**2 else math.inf
        for j in range(qp.active_count - 1, -1, -1):
            rate = along[j]
            for later in range(j + 1, qp.active_count):
                rate -= qp.triangle[j, later] * rates[later]
            rate = rates[j] = rate / qp.triangle[j, j]
            if rate > _DEPENDENT and qp.multiplier[j] < length * rate:
                blocking, length = j, qp.multiplier[j] / rate
        if not length < math.inf:
            return False
        if squares > _DEPENDENT**2:
            add_scaled(_used(qp, qp.zeta), length, direction)
            violation -= length * squares
        multiplier += length
        for j in range(qp.active_count):
            qp.multiplier[j] = max(qp.multiplier[j] - length * rates[j], 0.0)
        if blocking < 0:
            break
        _drop(qp, blocking)
    new = qp.active_count
    for j in range(new):
        qp.triangle[j, new] = along[j]
    qp.triangle[new, new] = math.sqrt(squares)
    set_scaled(_used(qp, qp.basis[new]), 1.0 / math.sqrt(squares), direction)
    qp.active[new], qp.multiplier[new], qp.state[candidate] = candidate, multiplier, BINDING
    qp.active_count += 1
    return True


@inline
def _project(qp: ActiveSet, candidate: int) -> float:
    """Split the normal into its part in the basis and `direction`. Returns ‖direction‖²."""
    direction, along = _used(qp, qp.direction), qp.coefficients[0]
    copy(direction, qp.normal[candidate])
    for j in range(qp.active_count):
        along[j] = 0.0
    squares = 1.0
    for _ in range(2):  # Gram-Schmidt needs a second pass where the first cancels much.
        for j in range(qp.active_count):
            component = dot(direction, qp.basis[j])
            add_scaled(direction, -component, qp.basis[j])
            along[j] += component
        squares = dot(direction, direction)
        if squares > 0.01:
            break
    return squares


@inline
def _drop(qp: ActiveSet, place: int) -> None:
    """Remove an active normal, and restore the triangle by Givens rotations."""
    triangle, basis = qp.triangle, lanes(qp.basis)
    qp.state[qp.active[place]] = 0
    qp.active_count -= 1
    for j in range(place, qp.active_count):
        qp.active[j], qp.multiplier[j] = qp.active[j + 1], qp.multiplier[j + 1]
        for i in range(j + 2):
            triangle[i, j] = triangle[i, j + 1]
    for j in range(place, qp.active_count):
        length = math.sqrt(triangle[j, j] ** 2 + triangle[j + 1, j] ** 2)
        cos, sin = triangle[j, j] / length, triangle[j + 1, j] / length
        for later in range(j, qp.active_count):
            a, b = triangle[j, later], triangle[j + 1, later]
            triangle[j, later], triangle[j + 1, later] = cos * a + sin * b, cos * b - sin * a
        for c in range(len(lanes(_used(qp, qp.zeta)))):
            upper, lower = basis[j, c], basis[j + 1, c]
            basis[j, c] = splat(cos) * upper + splat(sin) * lower
            basis[j + 1, c] = splat(cos) * lower + splat(-sin) * upper
