"""Moving the window: shifting it, adding a sample, taking the step, and reporting the result."""

import math

from mhe_ros.integration.charts import base_of, from_chart, to_vector, turn_rows
from mhe_ros.jit.kernel import inline, kernel
from mhe_ros.jit.lanes import add_scaled, clear, combine_rows, copy, dot
from mhe_ros.jit.views import IntMatrix, Matrix, Stack, Vector, part
from mhe_ros.solver.holding import choose_held
from mhe_ros.solver.inputs import forget_inputs_before, hold_inputs
from mhe_ros.solver.readings import wrapped
from mhe_ros.solver.records import (
    ABSORBED,
    FRESH,
    ON_FUNCTION,
    ON_STAGE,
    RELAXED,
    SATURATED,
    USED,
    Problem,
)


@kernel
def shift(problem: Problem, arriving: int) -> int:
    """Drop the expired node, and make room for `arriving` more. Returns 1 if node 0 must then
    leave the window, else 0."""
    window = problem.window
    if window.expired:
        window.size -= 1
        window.expired = 0
        move_nodes(problem, 0, 1, window.size)
        forget_inputs_before(problem.inputs, window.time[0])
    problem.first = 1 if window.size + arriving > problem.horizon + 1 else 0
    take_arrival(problem)
    excitation = problem.excitation
    _copy_excitation(excitation.level, excitation.noise, window.excitation, window.column_noise)
    choose_held(problem)
    excitation.held_nodes = window.size + arriving - 1
    return problem.first


@inline
def _copy_excitation(level: Vector, noise: Stack, from_level: Vector, from_noise: Stack) -> None:
    for i in range(len(level)):
        level[i] = from_level[i]
    for p in range(len(noise)):
        for i in range(len(noise[p])):
            noise[p, i, 0], noise[p, i, 1] = from_noise[p, i, 0], from_noise[p, i, 1]


@kernel
def take_arrival(problem: Problem) -> None:
    """Let the recursion start from the prior of node 0."""
    copy(problem.recursion.arrival_mean, problem.window.arrival_mean)
    for i in range(problem.plant.ns):
        copy(problem.recursion.arrival_root[i], problem.window.arrival_root[i])


@kernel
def move_nodes(problem: Problem, target: int, source: int, count: int) -> None:
    window = problem.window
    for n in range(count):
        offset = n if target < source else count - 1 - n
        to, at = target + offset, source + offset
        window.time[to], window.max_step[to] = window.time[at], window.max_step[at]
        copy(window.point[to], window.point[at])
        copy(window.filtered[to], window.filtered[at])
        copy(window.shock[to], window.shock[at])
        window.has_noise_root[to] = window.has_noise_root[at]
        for i in range(problem.plant.nx):
            copy(window.noise_root[to, i], window.noise_root[at, i])
        _move_row(window.base, to, at)
        _move_row(window.algebraic, to, at)
        _move_row(window.reading, to, at)
        _move_row(window.sigma, to, at)
        _move_row(window.widening, to, at)
        _move_row(window.use, to, at)
        if window.active_count > 0:
            _move_row(window.active, to, at)


@inline
def _move_row(rows: Matrix | IntMatrix, target: int, source: int) -> None:
    for j in range(len(rows[target])):
        rows[target, j] = rows[source, j]


@kernel
def open_node(problem: Problem, t: float, max_step: float) -> None:
    """Set the time of the node after the window. A first node starts at the prior's mean."""
    window = problem.window
    window.time[window.size], window.max_step[window.size] = t, max_step
    if window.size > 0:
        window.max_step[window.size - 1] = max_step
    else:
        copy(window.point[0], window.arrival_mean)
        clear(window.shock[0])


@kernel
def accept_sample(problem: Problem) -> None:
    """Make the prepared node, its inputs and the updated arrival cost part of the window."""
    window, recursion = problem.window, problem.recursion
    if problem.last == window.size:
        since = window.time[window.size - 1] if window.size > 0 else -math.inf
        hold_inputs(problem.inputs, since, problem.sample.inputs, window.time[problem.last])
        if window.size == 0:
            forget_inputs_before(problem.inputs, window.time[0])
        for limit in range(len(problem.limits.kind)):
            window.active[problem.last, limit] = 0
        window.size += 1
    for k in range(window.size):
        for j in range(len(window.gated_run)):
            if window.use[k, j] == FRESH:
                window.use[k, j] = USED
                window.last_read[j] = max(window.last_read[j], window.time[k])
            elif window.use[k, j] == SATURATED:
                window.use[k, j] = ABSORBED
    excitation = problem.excitation
    _copy_excitation(window.excitation, window.column_noise, excitation.level, excitation.noise)
    window.expired = problem.first
    if window.expired:
        copy(window.arrival_mean, recursion.arrival_mean)
        for i in range(problem.plant.ns):
            copy(window.arrival_root[i], recursion.arrival_root[i])
        clear(window.arrival_shock)
        copy(window.anchor, window.point[1])


@kernel
def take_step(problem: Problem) -> None:
    """Move the iterate by the whole step, and fill in the result."""
    window, step, linear, plant = problem.window, problem.step, problem.linear, problem.plant
    first_z = len(plant.outputs.value)
    copy(window.arrival_shock, step.arrival_shock)
    for k in range(problem.first, problem.last + 1):
        add_scaled(window.point[k], 1.0, step.point[k])
        copy(window.shock[k], step.shock[k])
        for i in range(plant.nz):
            if linear.is_finite[k, first_z + i]:
                moved = dot(linear.jacobian[k, first_z + i], step.point[k])
                window.algebraic[k, i] = linear.value[k, first_z + i] + moved
    _keep_active_set(problem)
    if step.touches_limits:
        _round_into_bounds(problem)
    for k in range(problem.first, problem.last):
        for i in range(plant.nx, plant.ns):
            window.point[k, i] = window.point[problem.last, i]
    copy(window.filtered[problem.last], window.point[problem.last])
    _report(problem)


@inline
def _keep_active_set(problem: Problem) -> None:
    window, qp = problem.window, problem.active_set
    if window.active_count > 0:
        for k in range(len(window.active)):
            for limit in range(len(problem.limits.kind)):
                window.active[k, limit] = 0
    window.active_count = 0
    for c in range(qp.count):
        if qp.state[c] != 0:
            window.active[qp.node[c], qp.limit[c]] = qp.side[c] * qp.state[c]
            window.active_count += 1


@inline
def _round_into_bounds(problem: Problem) -> None:
    """The program's solution meets its bounds up to rounding. Users may rely on x ≥ 0 exactly."""
    window, limits, first_z = problem.window, problem.limits, len(problem.plant.outputs.value)
    for limit in range(len(limits.kind)):
        kind, index = limits.kind[limit], limits.index[limit]
        if kind == ON_STAGE and index < problem.plant.ns:
            values = window.point
        elif kind == ON_FUNCTION and index >= first_z:
            values, index = window.algebraic, index - first_z
        else:
            continue
        for k in range(problem.first, problem.last + 1):
            if abs(window.active[k, limit]) != RELAXED:
                values[k, index] = min(
                    max(values[k, index], limits.lower[limit]), limits.upper[limit]
                )


@inline
def _report(problem: Problem) -> None:
    result, plant, k = problem.result, problem.plant, problem.last
    root, spread = problem.recursion.root[k], problem.recursion.work[0]
    for i in range(plant.ns):
        value = problem.window.point[k, i]
        result.values[i] = wrapped(value) if result.wraps[i] else value
        result.std[i] = math.sqrt(dot(root[i], root[i]))
        copy(result.root[i], root[i])
    if len(plant.rotations) > 0:
        _report_rotations(problem)
    for i in range(plant.nz):
        row = len(plant.outputs.value) + i
        result.values[plant.ns + i] = problem.window.algebraic[k, i]
        result.std[plant.ns + i] = plant.algebraic.typical[i]
        if problem.linear.is_finite[k, row]:
            combine_rows(spread, problem.linear.jacobian[k, row], root)
            result.std[plant.ns + i] = math.sqrt(dot(spread, spread))


@kernel
def _report_rotations(problem: Problem) -> None:
    """As rotation vectors, with the spread of small turns about the world's axes."""
    result, plant, k = problem.result, problem.plant, problem.last
    jacobian = plant.chart_jacobians[len(plant.rotations)]
    for n in range(len(plant.rotations)):
        first, base = plant.rotations[n, 0], part(problem.window.base[k], 4 * n, 4)
        from_chart(base_of(plant, n), part(problem.window.point[k], first, 3), base, jacobian)
        to_vector(part(result.values, first, 3), base_of(plant, n))
        turn_rows(result.root, first, jacobian)
        for i in range(first, first + 3):
            result.std[i] = math.sqrt(dot(result.root[i], result.root[i]))


@kernel
def absorb_readings(problem: Problem) -> None:
    """Make the estimate and its covariance the prior of the last node, as a filter does."""
    window, k = problem.window, problem.last
    for i in range(problem.plant.ns):
        window.arrival_mean[i] = window.point[k, i]
        copy(window.arrival_root[i], problem.recursion.root[k, i])
    clear(window.arrival_shock)
    for j in range(len(window.gated_run)):
        if window.use[k, j] == USED:
            window.use[k, j] = ABSORBED
