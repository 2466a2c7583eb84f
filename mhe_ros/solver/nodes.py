"""The model's functions at one node."""

from mhe_ros.codegen.function import evaluate
from mhe_ros.integration.charts import load_rotations, to_chart_columns
from mhe_ros.integration.implicit import solve_algebraic
from mhe_ros.jit.kernel import inline, kernel
from mhe_ros.jit.lanes import add_scaled, clear, copy
from mhe_ros.jit.views import Matrix, Vector
from mhe_ros.solver.holding import load_held
from mhe_ros.solver.inputs import entry_before, load_inputs
from mhe_ros.solver.records import ABSENT, INVALID, LARGEST, Problem


@inline
def load_node(problem: Problem, k: int, is_held: bool) -> None:
    plant = problem.plant
    for i in range(plant.nv):
        plant.argument[i] = problem.window.point[k, i]
    for i in range(plant.nz):
        plant.argument[plant.nv + i] = plant.z[i] = problem.window.algebraic[k, i]
    if is_held:
        load_held(problem)
    if len(plant.rotations) > 0:
        load_rotations(plant, problem.window.base[k])


@kernel
def evaluate_node(problem: Problem, k: int, is_held: bool, value: Vector, jacobian: Matrix) -> bool:
    """Values and gradients of the outputs, the constraints and z. False if z has no solution.

    Beyond the bounds they go on along their tangents there.
    """
    plant = problem.plant
    f, newton, nv, count = plant.outputs, plant.algebraic, plant.nv, len(plant.outputs.value)
    load_node(problem, k, is_held)
    t, point, domain = problem.window.time[k], problem.window.point[k], problem.limits.domain
    load_inputs(problem, entry_before(problem.inputs, t), t, k == problem.window.size)
    is_outside = False
    if problem.limits.is_confined:
        for i in range(plant.ns):
            if plant.argument[i] < domain[i, 0] or plant.argument[i] > domain[i, 1]:
                plant.argument[i], is_outside = min(max(point[i], domain[i, 0]), domain[i, 1]), True
    is_consistent = plant.nz == 0 or solve_algebraic(plant)
    if len(plant.turned_outputs) > 0:
        _load_rotation_readings(problem, k)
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
    if len(plant.rotations) > 0:
        to_chart_columns(plant, jacobian, len(value))
    if is_outside:
        for j in range(plant.ns):
            is_within = domain[j, 0] <= point[j] <= domain[j, 1]
            if not (is_within or (is_held and problem.excitation.is_held[j])):
                for i in range(len(value)):
                    value[i] += jacobian[i, j] * (point[j] - plant.argument[j])
    return is_consistent


@kernel
def _load_rotation_readings(problem: Problem, k: int) -> None:
    """A rotation's output is relative to its reading. Where it has none, it reads as predicted."""
    plant, window, sample = problem.plant, problem.window, problem.sample
    for n in range(len(plant.turned_outputs)):
        j, at = plant.turned_outputs[n, 0], plant.turned_outputs[n, 1]
        if k == window.size:
            reading = sample.reading
            is_read = sample.is_previewed != 0 and abs(reading[j]) < LARGEST
        else:
            reading = window.reading[k]
            is_read = window.use[k, j] != ABSENT and window.use[k, j] != INVALID
        if not is_read:
            plant.argument[at] = plant.argument[at + 1] = plant.argument[at + 2] = 0.0
            evaluate(plant.outputs)
            reading = plant.outputs.value
        for i in range(3):
            plant.argument[at + i] = reading[j + i]
