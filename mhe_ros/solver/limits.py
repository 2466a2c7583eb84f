"""The value and the gradient of each kind of inequality, on the linearised window."""

import math

from mhe_ros.jit.kernel import inline, kernel
from mhe_ros.jit.lanes import add_scaled, clear, combine_rows, copy, dot
from mhe_ros.jit.views import Vector
from mhe_ros.solver.readings import is_used, residual_of
from mhe_ros.solver.records import ON_ERROR, ON_FUNCTION, ON_STAGE, Problem


@inline
def limited_value(problem: Problem, k: int, limit: int, fraction: float) -> float:
    """The quantity at node k after that fraction of the step. NaN where it does not apply."""
    if problem.limits.kind[limit] != ON_STAGE:
        return _derived_value(problem, k, limit, fraction)
    index, plant = problem.limits.index[limit], problem.plant
    # One node speaks for a parameter, and no disturbance follows the last node.
    if index >= plant.nx and (index < plant.ns) != (k == problem.last):
        return math.nan
    return problem.window.point[k, index] + fraction * problem.step.point[k, index]


@inline
def is_surely_met(problem: Problem, limit: int) -> bool:
    """After the step, at every node. A quick look, which only bounds on a variable get."""
    if problem.limits.kind[limit] != ON_STAGE:
        return False
    index, is_within = problem.limits.index[limit], True
    lower, upper = problem.limits.lower[limit], problem.limits.upper[limit]
    for k in range(problem.first, problem.last + 1):
        value = problem.window.point[k, index] + problem.step.point[k, index]
        is_within &= (lower <= value) & (value <= upper)
    return is_within


@kernel
def _derived_value(problem: Problem, k: int, limit: int, fraction: float) -> float:
    kind, index = problem.limits.kind[limit], problem.limits.index[limit]
    linear, step = problem.linear, problem.step
    if kind == ON_FUNCTION:
        if not linear.is_finite[k, index]:
            return math.nan
        if k == problem.last and problem.limits.needs_interval[limit]:
            return math.nan
        return linear.value[k, index] + fraction * dot(linear.jacobian[k, index], step.point[k])
    if kind == ON_ERROR:
        weights, value = problem.limits.error_weights[index], 0.0
        for j in range(len(weights)):
            if weights[j] != 0.0:
                if not is_used(problem, k, j):
                    return math.nan
                moved = fraction * dot(linear.jacobian[k, j], step.point[k])
                value += weights[j] * (residual_of(problem, k, j) - moved)
        return value
    if k == problem.last or linear.interval_failed[k]:
        return math.nan
    root = problem.window.noise_root[k, index]
    before, after = dot(root, problem.window.shock[k]), dot(root, step.shock[k])
    return before + fraction * (after - before)


@kernel
def limit_gradient(problem: Problem, k: int, limit: int, on_xi: Vector, on_noise: Vector) -> None:
    """The gradient in ξ of node k, and in the shocks of the interval after it."""
    kind, index = problem.limits.kind[limit], problem.limits.index[limit]
    root, jacobian = problem.recursion.root[k], problem.linear.jacobian[k]
    clear(on_noise)
    if kind == ON_STAGE:
        copy(on_xi, root[index])
    elif kind == ON_FUNCTION:
        combine_rows(on_xi, jacobian[index], root)
    elif kind == ON_ERROR:
        weights, row = problem.limits.error_weights[index], problem.recursion.work[0]
        clear(row)
        for j in range(len(weights)):
            if weights[j] != 0.0:
                add_scaled(row, -weights[j], jacobian[j])
        combine_rows(on_xi, row, root)
    else:
        clear(on_xi)
        copy(on_noise, problem.window.noise_root[k, index])


@kernel
def tabulate_limits(problem: Problem, fraction: float) -> None:
    for k in range(problem.window.size):
        for limit in range(len(problem.limits.kind)):
            problem.linear.limited[k, limit] = limited_value(problem, k, limit, fraction)
