"""Integrating the model over an interval, with its sensitivities and its noise."""

import math

from mhe_ros.integration.charts import (
    base_of,
    move_bases,
    to_chart,
    to_chart_columns,
    turn_covariance,
    turn_rows,
)
from mhe_ros.integration.explicit import (
    discrete_step,
    midpoint_step,
    runge_kutta_step,
    start_sensitivity,
)
from mhe_ros.integration.implicit import collocation_step, solve_algebraic
from mhe_ros.integration.workspace import DISCRETE, RUNGE_KUTTA, Plant
from mhe_ros.jit.kernel import inline, kernel
from mhe_ros.jit.views import part
from mhe_ros.solver.inputs import entry_before, entry_from, load_inputs, next_change
from mhe_ros.solver.nodes import load_node
from mhe_ros.solver.process_noise import (
    add_step_noise,
    carry_noise,
    carry_noise_briefly,
    note_step_start,
    start_noise,
)
from mhe_ros.solver.records import Problem

MOST_STEPS = 10_000
MOST_HALVINGS = 10
# An interval may be this fraction of a step too long, as from jitter, without one more step.
_SLACK = 0.25


@kernel
def integrate(problem: Problem, k: int, is_held: bool, carries_noise: bool) -> bool:
    """Advance the plant over interval k. If that leads to a new node, it sets the node's bases."""
    window, plant = problem.window, problem.plant
    load_node(problem, k, is_held)
    for i in range(plant.nx):
        plant.x[i] = plant.argument[i]
    start_sensitivity(plant)
    if carries_noise:
        start_noise(problem)
    start, end, is_new = window.time[k], window.time[k + 1], k + 1 == window.size
    if plant.integrator == DISCRETE:
        is_sound = _take_discrete_step(problem, start, end, is_new, carries_noise)
    else:
        is_sound = advance(problem, start, end, window.max_step[k], is_new, carries_noise)
    if len(plant.rotations) > 0:
        _end_in_charts(problem, k, is_new, carries_noise)
    return is_sound


@inline
def _take_discrete_step(
    problem: Problem, start: float, end: float, is_new: bool, carries_noise: bool
) -> bool:
    # An input belongs to its nearest step, as its stamp may differ a little from the sample's.
    plant, middle = problem.plant, 0.5 * (start + end)
    load_inputs(problem, entry_before(problem.inputs, middle), middle, is_new)
    for j in range(len(plant.clock)):
        plant.clock[j] = start - problem.window.origin[0]
    if plant.nz > 0 and not solve_algebraic(plant):
        return False
    discrete_step(plant)
    if carries_noise:
        add_step_noise(problem)
    if len(plant.rotations) > 0:
        move_bases(plant, problem.noise_flow.covariance, carries_noise)
    for i in range(plant.nz):
        plant.z[i] = plant.argument[plant.nv + i]
    return True


@kernel
def advance(
    problem: Problem, start: float, end: float, max_step: float, is_new: bool, carries_noise: bool
) -> bool:
    """Go on with a continuous plant, piece by piece of constant or linear input."""
    plant, inputs = problem.plant, problem.inputs
    entry = entry_from(inputs, start)
    while entry >= 0:
        load_inputs(problem, entry, start, is_new)
        entry = next_change(inputs, entry, end)
        stop = inputs.time[entry] if entry >= 0 else end
        steps = step_count(stop - start, max_step)
        h = (stop - start) / steps
        for _ in range(steps):
            if plant.is_second_order:
                midpoint_step(plant, h)
                if carries_noise:
                    carry_noise_briefly(problem, h)
            else:
                if carries_noise:
                    note_step_start(problem)
                if plant.integrator == RUNGE_KUTTA:
                    runge_kutta_step(plant, h)
                elif not _implicit_step(plant, h):
                    return False
                if carries_noise:
                    carry_noise(problem, h)
            if len(plant.rotations) > 0:
                move_bases(plant, problem.noise_flow.covariance, carries_noise)
        start = stop
    return True


@kernel
def _end_in_charts(problem: Problem, k: int, is_new: bool, carries_noise: bool) -> None:
    """From the chart of node k, and into that of the next."""
    window, plant = problem.window, problem.plant
    inverse = plant.chart_jacobians[len(plant.rotations)]
    to_chart_columns(plant, plant.sensitivity, plant.nx)
    for n in range(len(plant.rotations)):
        first, base = plant.rotations[n, 0], part(window.base[k + 1], 4 * n, 4)
        for i in range(4 if is_new else 0):
            base[i] = base_of(plant, n)[i] if first < plant.nx else window.base[k, 4 * n + i]
        if first < plant.nx and not is_new:
            near = window.point[k + 1, first + 2]
            to_chart(part(plant.x, first, 3), base_of(plant, n), base, near, inverse)
            turn_rows(plant.sensitivity, first, inverse)
            if carries_noise:
                turn_covariance(problem.noise_flow.covariance, first, inverse)


@inline
def step_count(span: float, max_step: float) -> int:
    return int(min(max(1.0, math.ceil(min(span / max_step, 1e9) - _SLACK)), 2 * MOST_STEPS))


@inline
def _implicit_step(plant: Plant, h: float) -> bool:
    """A collocation step, in halves, quarters and so on for as long as Newton needs that."""
    whole = 1 << MOST_HALVINGS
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
