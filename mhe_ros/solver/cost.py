"""The window's cost and infeasibility, and the size of a step: what a line search needs."""

import math

from mhe_ros.jit.kernel import inline, kernel
from mhe_ros.jit.lanes import dot
from mhe_ros.jit.views import Vector
from mhe_ros.solver.limits import limit_gradient, limited_value
from mhe_ros.solver.readings import independent_readings, loss_value
from mhe_ros.solver.records import Problem

_ROUNDING = 1e-13


@kernel
def evaluate_cost(problem: Problem, after_step: int) -> None:
    """The three terms at the iterate, or after the whole step on the linearised window."""
    window, step, cost, recursion = problem.window, problem.step, problem.cost, problem.recursion
    arrival = step.arrival_shock if after_step else window.arrival_shock
    shocks = step.shock if after_step else window.shock
    cost.arrival, cost.process, cost.measurement = dot(arrival, arrival), 0.0, 0.0
    for k in range(window.size):
        cost.process += dot(shocks[k], shocks[k])
        for q in range(independent_readings(problem, k)):
            residual = recursion.residual[q]
            if after_step:
                residual -= dot(recursion.row[q], step.point[k])
            if recursion.sigma[q] > 0.0:
                deviations = residual / recursion.sigma[q]
                cost.measurement += loss_value(problem.noise, recursion.sensor[q], deviations)


@inline
def _length(row: Vector) -> float:
    return math.sqrt(dot(row, row))


@inline
def _in_deviations(error: float, size: float, std: float) -> float:
    return (
        max(abs(error) - _ROUNDING * abs(size), 0.0) / std if std > _ROUNDING * abs(size) else 0.0
    )


@kernel
def infeasibility(problem: Problem, is_first: int) -> float:
    """How far the iterate is from its dynamics and limits, summed in the last solve's standard
    deviations. Infinite where the model fails. Later calls keep the units of the `is_first` one."""
    window, recursion, limits = problem.window, problem.recursion, problem.limits
    total = 0.0
    for i in range(problem.plant.ns):
        prior = window.arrival_mean[i] + dot(window.arrival_root[i], window.arrival_shock)
        total += _in_deviations(prior - window.point[0, i], prior, _length(window.arrival_root[i]))
    for k in range(window.size):
        if problem.linear.node_failed[k]:
            return math.inf
        if k + 1 < window.size:
            if problem.linear.interval_failed[k]:
                return math.inf
            for i in range(problem.plant.nx):
                gap = problem.linear.defect[k, i] + dot(window.noise_root[k, i], window.shock[k])
                total += _in_deviations(
                    gap, window.point[k + 1, i], _length(recursion.root[k + 1, i])
                )
        for limit in range(len(limits.kind)):
            value = limited_value(problem, k, limit, 0.0)
            excess = max(limits.lower[limit] - value, value - limits.upper[limit])
            if is_first:
                problem.linear.limit_std[k, limit] = 0.0
            if excess > 0.0:
                if problem.linear.limit_std[k, limit] == 0.0:
                    on_xi, on_noise = recursion.work[2], recursion.work[1]
                    limit_gradient(problem, k, limit, on_xi, on_noise)
                    variance = dot(on_xi, on_xi) + dot(on_noise, on_noise)
                    problem.linear.limit_std[k, limit] = math.sqrt(variance)
                total += _in_deviations(excess, value, problem.linear.limit_std[k, limit])
    return total


@kernel
def step_size(problem: Problem) -> float:
    """The step's largest entry, in standard deviations of the filter at that node."""
    largest = 0.0
    for k in range(problem.first, problem.last + 1):
        for i in range(problem.plant.nv):
            root, value = problem.recursion.root[k, i], problem.window.point[k, i]
            std = max(math.sqrt(dot(root, root)), 1e-6 * abs(value))
            moved = abs(problem.step.point[k, i]) - _ROUNDING * abs(value)
            if moved > largest * std:
                largest = moved / std
    return largest
