"""Sweeps through the recursion's reflections, in O(N n²) each.

Every time update splits off a part of ξ that later nodes do not see. These parts, and ξ of the
last node, make up ζ. The window's step is an affine function of ζ, and its cost is ‖ζ‖² above the
least one. So ζ = 0 is the smoother's solution, and an inequality is a half-space in ζ.
"""

from mhe_ros.jit.kernel import inline, kernel
from mhe_ros.jit.lanes import add_scaled, add_two, clear, copy, dot
from mhe_ros.jit.views import Vector, part
from mhe_ros.solver.records import LARGEST, Problem, Recursion


@inline
def _reflect_time(recursion: Recursion, k: int, j: int, top: Vector, bottom: Vector) -> None:
    reflector = recursion.time_reflector[k, j]
    along = recursion.time_factor[k, j] * (top[j] + dot(reflector, bottom))
    top[j] -= along
    add_scaled(bottom, -along, reflector)


@inline
def _reflect_time_twice(recursion: Recursion, k: int, j: int, top: Vector, bottom: Vector) -> None:
    """Reflections j and j - 1. One after the other, the second would wait for the first's sum."""
    first, second = recursion.time_reflector[k, j], recursion.time_reflector[k, j - 1]
    factors = recursion.time_factor[k]
    a = factors[j] * (top[j] + dot(first, bottom))
    b = factors[j - 1] * (top[j - 1] + dot(second, bottom) - a * dot(first, second))
    top[j] -= a
    top[j - 1] -= b
    add_two(bottom, -a, first, -b, second)


@inline
def _reflect_update(recursion: Recursion, k: int, slot: int, vector: Vector) -> None:
    reflector = recursion.update_reflector[k, slot]
    add_scaled(vector, -recursion.update_terms[k, slot, 0] * dot(reflector, vector), reflector)


@kernel
def sweep_back(problem: Problem, is_constrained: int) -> bool:
    """The step and the shocks for the active set's ζ, or for ζ = 0. False if they overflow."""
    recursion, step, ns, nv = problem.recursion, problem.step, problem.plant.ns, problem.plant.nv
    xi, width, size = step.arrival_shock, len(step.arrival_shock), 0.0
    for k in range(problem.last, problem.first - 1, -1):
        shock = step.shock[k]
        copy(shock, xi)
        if is_constrained:
            copy(xi, part(problem.active_set.zeta, k * width, width))
        else:
            clear(xi)
        if k == problem.last:
            clear(shock)
        else:
            for j in range(ns - 1, 0, -2):
                _reflect_time_twice(recursion, k, j, shock, xi)
            if ns % 2:
                _reflect_time(recursion, k, 0, shock, xi)
        for i in range(nv):
            step.point[k, i] = recursion.mean[k, i] + dot(recursion.root[k, i], xi)
            size += abs(step.point[k, i])
        for i in range(ns, nv):
            shock[i], xi[i] = xi[i], 0.0
        for slot in range(recursion.update_count[k] - 1, -1, -1):
            pivot, terms = recursion.update_pivot[k, slot], recursion.update_terms[k, slot]
            xi[pivot] = terms[1] * xi[pivot] + terms[2]
            _reflect_update(recursion, k, slot, xi)
    return size < LARGEST


@kernel
def sweep_forward(problem: Problem, start: int, on_noise: Vector, normal: Vector) -> None:
    """Turn a gradient into one over ζ, up to the last node's measurement update.

    On entry, block `start` of `normal` is the gradient in ξ of that node, and `on_noise` the one
    in the shocks of the interval after it.
    """
    recursion, width = problem.recursion, len(on_noise)
    for k in range(start, problem.last):
        here, ahead = part(normal, k * width, width), part(normal, (k + 1) * width, width)
        if k == start:
            copy(ahead, on_noise)
        for j in range(problem.plant.ns):
            _reflect_time(recursion, k, j, ahead, here)
        if k + 1 < problem.last:
            pass_measurement_update(recursion, k + 1, ahead)


@kernel
def pass_measurement_update(recursion: Recursion, k: int, gradient: Vector) -> None:
    for slot in range(recursion.update_count[k]):
        _reflect_update(recursion, k, slot, gradient)
        gradient[recursion.update_pivot[k, slot]] *= recursion.update_terms[k, slot, 1]
