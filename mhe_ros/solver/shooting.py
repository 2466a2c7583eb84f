"""Multiple shooting: the model and its Jacobians on every interval and at every node.

Where the model fails, the window goes on without it: an interval becomes a random walk, and a
node's function is left out. The flags say so.
"""

import math

from mhe_ros.codegen.function import evaluate
from mhe_ros.integration.explicit import (
    RK4_STABILITY_LIMIT,
    discrete_step,
    is_too_stiff,
    runge_kutta_step,
)
from mhe_ros.integration.implicit import collocation_step, solve_algebraic
from mhe_ros.integration.workspace import DISCRETE, RUNGE_KUTTA, Plant
from mhe_ros.jit.kernel import inline, kernel
from mhe_ros.jit.lanes import add_scaled, clear, copy, dot
from mhe_ros.jit.views import Matrix, Vector
from mhe_ros.solver.holding import holds_at, load_held, set_interval_aside, set_node_aside
from mhe_ros.solver.inputs import entry_before, entry_from, load_inputs, next_change
from mhe_ros.solver.process_noise import (
    add_step_noise,
    carry_noise,
    finish_noise,
    note_step_start,
    start_noise,
)
from mhe_ros.solver.records import LARGEST, TOO_STIFF, Problem

MOST_STEPS = 10_000
_MOST_HALVINGS = 10
# An interval may be this fraction of a step too long, as from jitter, without one more step.
_SLACK = 0.25
# In time constants of the fastest mode. Such a step of RK4 is off by 0.7 % of that mode.
_ACCURATE_STEP = 1.01
_ABSURD = 100.0  # times a state's usual size
# What `linearise` covers.
WHOLE_WINDOW, NEW_SAMPLE, NODES_ONLY, FIRST_INTERVAL, CLOSE_GAPS = range(5)


@kernel
def linearise(problem: Problem, scope: int) -> None:
    """Linearise at the iterate. For NEW_SAMPLE, first predict the node after the window."""
    window = problem.window
    if scope == NEW_SAMPLE:
        problem.last = window.size
        problem.flags = 0
        if window.size > 0:
            _predict_new_node(problem)
        _linearise_node(problem, window.size)
        return
    for k in range(1 if scope == FIRST_INTERVAL else window.size):
        _linearise_node(problem, k)
        if scope != NODES_ONLY and k + 1 < window.size:
            _linearise_interval(problem, k)
            if scope == CLOSE_GAPS:
                _close_gap(problem, k)
    if scope == WHOLE_WINDOW:
        problem.last = window.size - 1
        problem.flags = problem.active_set.prepared = 0


@inline
def _close_gap(problem: Problem, k: int) -> None:
    """Make interval k hold exactly: by its noise where a state has some, else by the next node."""
    shock, root, ns = problem.window.shock[k], problem.window.noise_root[k], problem.plant.ns
    for i in range(problem.plant.nx, len(shock)):
        shock[i] = 0.0
    for i in range(problem.plant.nx):
        gap = problem.linear.defect[k, i] + dot(root[i], shock)
        has_own_noise = problem.noise.process_root[i, i] != 0.0
        if has_own_noise and root[i, i] ** 2 > 1e-14 * dot(root[i], root[i]):
            shock[i] -= gap / root[i, i]
        else:
            problem.window.point[k + 1, i] += gap
            problem.linear.defect[k, i] -= gap
    for i in range(ns, problem.plant.nv):
        row = problem.noise.disturbance_root[i - ns]
        if row[i] ** 2 > 1e-14 * dot(row, row):
            shock[i] = (problem.window.point[k, i] - dot(row, shock)) / row[i]


@kernel
def _predict_new_node(problem: Problem) -> None:
    """Integrate from the last node, with no noise, and with shorter steps where RK4 needs them."""
    window, plant, k = problem.window, problem.plant, problem.window.size - 1
    span = window.time[k + 1] - window.time[k]
    copy(window.point[k + 1], window.point[k])
    clear(window.shock[k + 1])
    for i in range(plant.ns, plant.nv):
        window.point[k + 1, i] = 0.0
    for _ in range(_MOST_HALVINGS):
        window.has_noise_root[k] = 0
        _linearise_interval(problem, k)
        if plant.integrator != RUNGE_KUTTA:
            break
        if problem.linear.interval_failed[k]:
            _load_node(problem, k, False)  # The last Jacobian is NaN, so judge by the first.
            evaluate(plant.dynamics)
        step = span / step_count(span, window.max_step[k])
        strictness = RK4_STABILITY_LIMIT / _ACCURATE_STEP if problem.refines_steps else 1.0
        if not is_too_stiff(plant, strictness * step):
            break
        if not problem.refines_steps or is_too_stiff(plant, step):
            problem.flags |= TOO_STIFF
        if span > 0.5 * step * MOST_STEPS:
            break
        window.max_step[k] = 0.5 * step
    failed = problem.linear.interval_failed[k]
    for i in range(plant.nx):
        window.point[k + 1, i] = window.point[k, i] if failed else plant.x[i]
        problem.linear.defect[k, i] = 0.0
    for i in range(plant.nz):
        window.algebraic[k + 1, i] = window.algebraic[k, i] if failed else plant.z[i]


@inline
def _load_node(problem: Problem, k: int, is_held: bool) -> None:
    plant = problem.plant
    for i in range(plant.nv):
        plant.argument[i] = problem.window.point[k, i]
    for i in range(plant.nz):
        plant.argument[plant.nv + i] = plant.z[i] = problem.window.algebraic[k, i]
    if is_held:
        load_held(problem)


@kernel
def _linearise_interval(problem: Problem, k: int) -> None:
    window, plant, linear = problem.window, problem.plant, problem.linear
    carries_noise = problem.noise.is_carried != 0 and not window.has_noise_root[k]
    is_held = holds_at(problem, k + 1)
    is_sound = integrate(problem, k, is_held, carries_noise)
    size = 0.0
    for i in range(plant.nx):
        copy(linear.transition[k, i], plant.sensitivity[i])
        linear.defect[k, i] = plant.x[i] - window.point[k + 1, i]
        size += abs(plant.x[i]) + dot(plant.sensitivity[i], plant.sensitivity[i])
    if problem.limits.is_confined and _ends_absurdly(problem, k):
        is_sound = False
    linear.interval_failed[k] = 0 if is_sound and size < LARGEST else 1
    if linear.interval_failed[k]:
        for i in range(plant.nx):
            clear(linear.transition[k, i])
            linear.transition[k, i, i] = 1.0
            linear.defect[k, i] = window.point[k, i] - window.point[k + 1, i]
    if not window.has_noise_root[k]:
        finish_noise(problem, k)
    if is_held:
        set_interval_aside(problem, k)


@inline
def _ends_absurdly(problem: Problem, k: int) -> bool:
    """To bring such an end back within its bounds, the window would wreck all else."""
    plant, domain = problem.plant, problem.limits.domain
    for i in range(plant.nx):
        usual = abs(problem.window.point[k, i]) + problem.noise.fallback_std[i]
        if max(domain[i, 0] - plant.x[i], plant.x[i] - domain[i, 1]) > _ABSURD * usual > 0.0:
            return True
    return False


@kernel
def integrate(problem: Problem, k: int, is_held: bool, carries_noise: bool) -> bool:
    """Advance the plant over interval k, piece by piece of constant or linear input."""
    window, plant, inputs = problem.window, problem.plant, problem.inputs
    _load_node(problem, k, is_held)
    for i in range(plant.nx):
        plant.x[i] = window.point[k, i]
        clear(plant.sensitivity[i])
        plant.sensitivity[i, i] = 1.0
    if carries_noise:
        start_noise(problem)
    start, end, is_new = window.time[k], window.time[k + 1], k + 1 == window.size
    if plant.integrator == DISCRETE:
        # An input belongs to its nearest step, as its stamp may differ a little from the sample's.
        middle = 0.5 * (start + end)
        load_inputs(problem, entry_before(inputs, middle), middle, is_new)
        if plant.nz > 0 and not solve_algebraic(plant):
            return False
        discrete_step(plant)
        if carries_noise:
            add_step_noise(problem)
        for i in range(plant.nz):
            plant.z[i] = plant.argument[plant.nv + i]
        return True
    entry = entry_from(inputs, start)
    while entry >= 0:
        load_inputs(problem, entry, start, is_new)
        entry = next_change(inputs, entry, end)
        stop = inputs.time[entry] if entry >= 0 else end
        steps = step_count(stop - start, window.max_step[k])
        for _ in range(steps):
            if carries_noise:
                note_step_start(problem)
            if plant.integrator == RUNGE_KUTTA:
                runge_kutta_step(plant, (stop - start) / steps)
            elif not _implicit_step(plant, (stop - start) / steps):
                return False
            if carries_noise:
                carry_noise(problem, (stop - start) / steps)
        start = stop
    return True


@inline
def step_count(span: float, max_step: float) -> int:
    return int(min(max(1.0, math.ceil(min(span / max_step, 1e9) - _SLACK)), 2 * MOST_STEPS))


@inline
def _implicit_step(plant: Plant, h: float) -> bool:
    """A collocation step, in halves, quarters and so on for as long as Newton needs that."""
    whole = 1 << _MOST_HALVINGS
    done, piece = 0, whole
    while done < whole:
        if collocation_step(plant, h * piece / whole):
            done += piece
            if done % (2 * piece) == 0:
                piece *= 2
        elif piece == 1:
            return False
        else:
            piece //= 2
    return True


@kernel
def _linearise_node(problem: Problem, k: int) -> None:
    linear, is_held = problem.linear, holds_at(problem, k)
    value, jacobian = linear.value[k], linear.jacobian[k]
    is_consistent = evaluate_node(problem, k, is_held, value, jacobian)
    linear.node_failed[k] = 0
    for i in range(len(value)):
        is_finite = is_consistent and abs(value[i]) + dot(jacobian[i], jacobian[i]) < LARGEST
        linear.is_finite[k, i] = 1 if is_finite else 0
        if not is_finite:
            linear.node_failed[k] = 1
    if is_held:
        set_node_aside(problem, k)


@kernel
def evaluate_node(problem: Problem, k: int, is_held: bool, value: Vector, jacobian: Matrix) -> bool:
    """Values and gradients of the outputs, the constraints and z. False if z has no solution.

    Beyond the bounds they go on along their tangents there.
    """
    plant = problem.plant
    f, newton, nv, count = plant.outputs, plant.algebraic, plant.nv, len(plant.outputs.value)
    _load_node(problem, k, is_held)
    t, point, domain = problem.window.time[k], problem.window.point[k], problem.limits.domain
    load_inputs(problem, entry_before(problem.inputs, t), t, k == problem.window.size)
    is_outside = False
    if problem.limits.is_confined:
        for i in range(plant.ns):
            if plant.argument[i] < domain[i, 0] or plant.argument[i] > domain[i, 1]:
                plant.argument[i], is_outside = min(max(point[i], domain[i, 0]), domain[i, 1]), True
    is_consistent = plant.nz == 0 or solve_algebraic(plant)
    evaluate(f)
    for i in range(count):
        value[i] = f.value[i]
        clear(jacobian[i])
        for e in range(f.row_start[i], f.row_start[i + 1]):
            if f.column[e] < nv:
                jacobian[i, f.column[e]] += f.jacobian[e]
            else:
                row = newton.position[f.column[e] - nv]
                add_scaled(jacobian[i], f.jacobian[e], newton.sensitivity[row])
    for i in range(plant.nz):
        value[count + i] = plant.argument[nv + i]
        copy(jacobian[count + i], newton.sensitivity[newton.position[i]])
    if is_outside:
        for j in range(plant.ns):
            if not (is_held and problem.excitation.is_held[j]):
                for i in range(len(value)):
                    value[i] += jacobian[i, j] * (point[j] - plant.argument[j])
    return is_consistent
