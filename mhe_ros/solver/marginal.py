"""The correction that makes the arrival cost that of the marginal posterior.

The window's optimum favours parameters under which the states look cheap. The true posterior has
one more term, ½ log det of the Hessian. It comes in when node 0 is folded with the cost's gradient
averaged over the smoothed posterior, in place of the gradient at its mean. With the Hessians Fᵢ
and Hᵢ of the dynamics' and the outputs' rows, and the names of `records.Curvature`, that adds

    g = Σ Fᵢ pullᵢ + Σ Hᵢ pullᵢ    to the gradient, and ½ tr(Fᵢ P) and ½ tr(Hᵢ P) to the rows.

A parameter also shows in how widely the readings scatter. Gauss-Newton lacks that part of the
Fisher information, and would take too long steps. Its terms on the diagonal are the squares of
each row's share of g.

The Hessians are differences of exact Jacobians over a part of a standard deviation. That serves
every integrator alike, and rounds a kink off.
"""

import math

from mhe_ros.jit.kernel import inline, kernel
from mhe_ros.jit.lanes import add_scaled, clear, combine_rows, copy, dot, set_scaled
from mhe_ros.jit.views import Matrix, rows_from
from mhe_ros.solver.excitation import judge_excitation, note_noise, weigh_rows
from mhe_ros.solver.intervals import integrate
from mhe_ros.solver.nodes import evaluate_node
from mhe_ros.solver.posterior import smooth_first_node
from mhe_ros.solver.readings import independent_readings, loss_weight
from mhe_ros.solver.records import LARGEST, Problem

# In standard deviations.
_DIFFERENCE = 0.3
_LARGEST_SHIFT = 0.5
# A variable counts as observed if the window takes a tenth as much variance from it as it leaves.
_OBSERVED = 0.1


@kernel
def marginalise(problem: Problem) -> bool:
    """After the recursion's pass: judge the excitation, and correct the arrival cost if node 0
    leaves. Returns whether other parameters are held now, so that the pass must be made again."""
    curvature, linear, nx = problem.curvature, problem.linear, problem.plant.nx
    if problem.window.size < 2 or linear.node_failed[0] or linear.interval_failed[0]:
        return False
    if not (problem.first or math.isnan(problem.window.anchor[0])):  # It neither moves nor grows.
        return False
    smooth_first_node(problem)
    readings = _pull_of_readings(problem)
    weigh_rows(problem)
    clear(curvature.gradient)
    for i in range(len(curvature.offset)):
        curvature.offset[i] = 0.0
        clear(curvature.spread[i])
    if problem.excitation.held_count > 0 or len(curvature.gauge) > 0:
        if not _load_jacobians(problem, curvature.base):
            return False
    else:
        for i in range(len(curvature.offset)):
            copy(
                curvature.base[i], linear.transition[0, i] if i < nx else linear.jacobian[0, i - nx]
            )
    for n in range(len(curvature.directions)):
        b = curvature.directions[n]
        if _differentiate(problem, b):
            note_noise(problem, b)
            if not problem.excitation.is_held[b]:
                _add_slice(problem, b)
    if problem.first:
        _shift_arrival(problem, readings)
        _narrow_arrival(problem)
    return judge_excitation(problem)


@inline
def _weight(problem: Problem, q: int) -> float:
    """Of the q-th independent reading. An exact one has none that could be formed."""
    recursion = problem.recursion
    if recursion.sigma[q] == 0.0:
        return 0.0
    deviations = recursion.residual[q] / recursion.sigma[q]
    return loss_weight(problem.noise, recursion.sensor[q], deviations) / recursion.sigma[q] ** 2


@inline
def _mixing(problem: Problem, q: int, r: int) -> float:
    """How much of the r-th independent reading was taken from the q-th."""
    recursion = problem.recursion
    if not problem.noise.correlated or recursion.cholesky[q, r] == 0.0:
        return 0.0
    sigma = problem.window.sigma[0, recursion.sensor[q]]
    return recursion.cholesky[q, r] * sigma / recursion.sigma[r]


@inline
def _pull_of_readings(problem: Problem) -> int:
    """R⁻¹ C P. Leaves node 0's independent readings in the recursion, and returns their number."""
    recursion, pull = problem.recursion, rows_from(problem.curvature.pull, problem.plant.ns)
    for j in range(len(pull)):
        clear(pull[j])
    count = independent_readings(problem, 0)
    for q in range(count):
        row = pull[recursion.sensor[q]]
        combine_rows(row, recursion.row[q], problem.curvature.covariance)
        set_scaled(row, _weight(problem, q), row)
    for q in range(count - 1, 0, -1):
        for r in range(q if problem.noise.correlated else 0):
            add_scaled(
                pull[recursion.sensor[r]], -_mixing(problem, q, r), pull[recursion.sensor[q]]
            )
    return count


@kernel
def _load_jacobians(problem: Problem, rows: Matrix) -> bool:
    nx, size = problem.plant.nx, 0.0
    is_sound = evaluate_node(problem, 0, False, problem.curvature.values, rows_from(rows, nx))
    if not (is_sound and integrate(problem, 0, False, False)):
        return False
    for i in range(nx):
        copy(rows[i], problem.plant.sensitivity[i])
    for i in range(len(problem.curvature.offset)):
        size += dot(rows[i], rows[i])
    return size < LARGEST


@inline
def _differentiate(problem: Problem, b: int) -> bool:
    """Fill in the slice along entry b, by a step that stays within its bounds."""
    curvature, point, domain = problem.curvature, problem.window.point[0], problem.limits.domain
    here, variance = point[b], curvature.variance[b]
    if not 0.0 < variance < LARGEST:
        return False
    step = max(_DIFFERENCE * math.sqrt(variance), 1e-7 * abs(here))
    if b < problem.plant.ns:
        below, above = here - domain[b, 0], domain[b, 1] - here
        step = min(step, 0.5 * above) if above > min(below, 2 * step) else -min(step, 0.5 * below)
    if here + step == here:
        return False
    point[b] = here + step
    is_sound = _load_jacobians(problem, curvature.slice)
    point[b] = here
    for i in range(len(curvature.offset)):
        add_scaled(curvature.slice[i], -1.0, curvature.base[i])
        set_scaled(curvature.slice[i], 1.0 / step, curvature.slice[i])
    return is_sound


@inline
def _add_slice(problem: Problem, b: int) -> None:
    """A derivative with respect to b and to an entry that is no direction stands for two."""
    curvature, plant = problem.curvature, problem.plant
    share = _observed_share(problem, b)
    for i in range(len(curvature.offset)):
        row, pull = (
            curvature.slice[i],
            curvature.pull[i if i < plant.nx else i - plant.nx + plant.ns],
        )
        for a in range(plant.nv):
            if row[a] == 0.0 or problem.excitation.is_held[a]:
                continue
            if plant.nx <= b < plant.ns and not plant.nx <= a < plant.ns:
                curvature.spread[i, b] += row[a] * pull[a]
            mirrored = 1.0 - curvature.is_direction[a]
            curvature.gradient[a] += row[a] * pull[b]
            curvature.gradient[b] += mirrored * row[a] * pull[a]
            curvature.offset[i] += 0.5 * share * (1 + mirrored) * row[a] * curvature.after[b, a]


@inline
def _observed_share(problem: Problem, b: int) -> float:
    """Averaging over what no reading sees corrects no bias. It would only shorten the path of a
    robot whose heading is uncertain. Over the parameters, it would leave a curved valley."""
    if b >= problem.plant.ns:
        return 1.0
    before, left = problem.curvature.before[b, b], problem.curvature.after[b, b]
    return min(max((before - left) / (_OBSERVED * left), 0.0), 1.0) if left > 0.0 else 0.0


@inline
def _shift_arrival(problem: Problem, readings: int) -> None:
    curvature, recursion, nx = problem.curvature, problem.recursion, problem.plant.nx
    offset, shift = curvature.offset, curvature.work[0]
    for q in range(readings):
        j = nx + recursion.sensor[q]
        for r in range(q if problem.noise.correlated else 0):
            offset[j] -= _mixing(problem, q, r) * offset[nx + recursion.sensor[r]]
        add_scaled(curvature.gradient, _weight(problem, q) * offset[j], recursion.row[q])
    for m in range(len(curvature.gauge)):
        curvature.gradient[curvature.gauge[m]] -= dot(curvature.orbit[m], curvature.gradient)
    largest = _LARGEST_SHIFT
    for i in range(problem.plant.ns):
        shift[i] = (offset[i] if i < nx else 0.0) - dot(curvature.cross[i], curvature.gradient)
        std = math.sqrt(dot(recursion.arrival_root[i], recursion.arrival_root[i]))
        if not abs(shift[i]) < LARGEST:
            return
        if std == 0.0:
            shift[i] = 0.0
        elif abs(shift[i]) > largest * std:
            largest = abs(shift[i]) / std
    for i in range(problem.plant.ns):
        recursion.arrival_mean[i] += shift[i] * _LARGEST_SHIFT / largest


@inline
def _narrow_arrival(problem: Problem) -> None:
    """Each row of `spread` acts as a reading of unit variance that moves nothing."""
    curvature, root = problem.curvature, problem.recursion.arrival_root
    seen, together, apart = curvature.work[0], curvature.work[1], 0.0
    clear(together)
    for i in range(len(curvature.spread)):
        row = curvature.spread[i]
        for m in range(len(curvature.gauge)):
            row[curvature.gauge[m]] -= dot(curvature.orbit[m], row)
        combine_rows(seen, row, root)
        add_scaled(together, 1.0, seen)
        apart += dot(seen, seen)
    if not 0.0 < apart < LARGEST:
        return
    share = min(dot(together, together) / apart, 1.0)  # Rows whose shares cancel say nothing.
    for i in range(len(curvature.spread)):
        combine_rows(seen, curvature.spread[i], root)
        variance = 1.0 + share * dot(seen, seen)
        if variance > 1.0:
            factor = share / (variance + math.sqrt(variance))
            for a in range(len(root)):
                add_scaled(root[a], -factor * dot(root[a], seen), seen)
