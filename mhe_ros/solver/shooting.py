"""Multiple shooting: the model and its Jacobians on every interval and at every node.

Where the model fails, the window goes on without it: an interval becomes a random walk, and a
node's function is left out. The flags say so.
"""

from mhe_ros.codegen.function import evaluate
from mhe_ros.integration.explicit import (
    MIDPOINT_STABILITY_LIMIT,
    RK4_STABILITY_LIMIT,
    is_too_stiff,
)
from mhe_ros.integration.workspace import RUNGE_KUTTA
from mhe_ros.jit.kernel import inline, kernel
from mhe_ros.jit.lanes import clear, copy, dot
from mhe_ros.solver.holding import holds_at, set_interval_aside, set_node_aside
from mhe_ros.solver.intervals import MOST_HALVINGS, MOST_STEPS, integrate, step_count
from mhe_ros.solver.nodes import evaluate_node, load_node
from mhe_ros.solver.process_noise import finish_noise
from mhe_ros.solver.records import LARGEST, TOO_STIFF, Problem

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
    for _ in range(MOST_HALVINGS):
        window.has_noise_root[k] = 0
        _linearise_interval(problem, k)
        if plant.integrator != RUNGE_KUTTA:
            break
        if problem.linear.interval_failed[k]:
            load_node(problem, k, False)  # The last Jacobian is NaN, so judge by the first.
            evaluate(plant.dynamics)
        step = span / step_count(span, window.max_step[k])
        strictness = RK4_STABILITY_LIMIT / _ACCURATE_STEP if problem.refines_steps else 1.0
        margin = RK4_STABILITY_LIMIT / MIDPOINT_STABILITY_LIMIT if plant.is_second_order else 1.0
        if not is_too_stiff(plant, strictness * margin * step):
            break
        if not problem.refines_steps or is_too_stiff(plant, margin * step):
            problem.flags |= TOO_STIFF
        if span > 0.5 * step * MOST_STEPS:
            break
        window.max_step[k] = 0.5 * step
    failed = problem.linear.interval_failed[k]
    for i in range(plant.nx):
        window.point[k + 1, i] = window.point[k, i] if failed else plant.x[i]
        problem.linear.defect[k, i] = 0.0
    for i in range(len(window.base[k]) if failed else 0):
        window.base[k + 1, i] = window.base[k, i]
    for i in range(plant.nz):
        window.algebraic[k + 1, i] = window.algebraic[k, i] if failed else plant.z[i]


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
def preview_readings(problem: Problem, k: int) -> None:
    """Before node k takes the sample's readings: what the model makes of them and their stds."""
    plant, sample = problem.plant, problem.sample
    sample.is_previewed = 1
    _linearise_node(problem, k)
    sample.is_previewed = 0
    evaluate(plant.std_factors)
    for j in range(len(plant.std_factors.value)):
        sample.std_factor[j] = plant.std_factors.value[j]
