"""The square-root Kalman recursion over the linearised window.

At each node δv = mean + root · ξ, with ξ of unit covariance. Both updates turn ξ by Householder
reflections, so no covariance is ever formed or inverted: zero noise is exact, and units do not
matter. The time update is the QR update of Kühl et al., done on the covariance's root where they
use the weight's. The reflections are kept, and `sweeps` applies them to solve the window.
"""

import math

from mhe_ros.jit.blas import flush_denormals, multiply, restore_denormals
from mhe_ros.jit.kernel import inline, kernel
from mhe_ros.jit.lanes import (
    FEW_ROWS,
    LANES,
    add_scaled,
    clear,
    combine_rows,
    copy,
    dot,
    set_scaled,
)
from mhe_ros.jit.views import Matrix, Vector, part
from mhe_ros.solver.process_noise import noise_scale
from mhe_ros.solver.readings import independent_readings, judge_reading, loss_weight
from mhe_ros.solver.records import FRESH, QUADRATIC, SATURATED, Problem
from mhe_ros.solver.reflections import TINY, triangularise

_ROUNDING = 1e-14


@kernel
def start_recursion(problem: Problem, k: int) -> None:
    """Give node k the recursion's arrival cost as its prior."""
    recursion, ns = problem.recursion, problem.plant.ns
    for i in range(ns):
        recursion.mean[k, i] = recursion.arrival_mean[i] - problem.window.point[k, i]
        copy(recursion.root[k, i], recursion.arrival_root[i])
    _add_disturbances(problem, k)


@inline
def _add_disturbances(problem: Problem, k: int) -> None:
    recursion, ns = problem.recursion, problem.plant.ns
    for i in range(ns, problem.plant.nv):
        recursion.mean[k, i] = -problem.window.point[k, i]
        copy(recursion.root[k, i], problem.noise.disturbance_root[i - ns])


@kernel
def time_update(problem: Problem, k: int) -> None:
    """[noise root, transition · root] → [next root, 0], by one reflection per row.

    Parameters get their noise only on the interval that leaves the window.
    """
    recursion, linear, nx, ns = (
        problem.recursion,
        problem.linear,
        problem.plant.nx,
        problem.plant.ns,
    )
    root, rows, scale = recursion.root[k + 1], recursion.time_reflector[k], noise_scale(problem, k)
    mode = flush_denormals(problem.blas)
    multiply(problem.blas, rows, linear.transition[k], recursion.root[k], nx)
    for i in range(nx):
        recursion.mean[k + 1, i] = linear.defect[k, i] + dot(
            linear.transition[k, i], recursion.mean[k]
        )
        copy(root[i], problem.window.noise_root[k, i])
        if linear.interval_failed[k]:
            clear(root[i])
            root[i, i] = problem.noise.fallback_std[i]
    for i in range(nx, ns):
        recursion.mean[k + 1, i] = recursion.mean[k, i]
        copy(rows[i], recursion.root[k, i])
        set_scaled(root[i], scale if k < problem.first else 0.0, problem.noise.process_root[i])
    triangularise(problem.blas, root, rows, recursion.time_factor[k])
    restore_denormals(problem.blas, mode)
    _add_disturbances(problem, k + 1)


@kernel
def measurement_update(problem: Problem, k: int) -> None:
    """Condition node k on its readings, one at a time."""
    recursion, window, noise = problem.recursion, problem.window, problem.noise
    for j in range(len(noise.gate)):
        is_new = window.use[k, j] == FRESH or window.use[k, j] == SATURATED
        if is_new and problem.linear.is_finite[k, j]:
            judge_reading(problem, k, j)
    statistics = problem.result.statistics
    statistics[0] = statistics[1] = statistics[2] = 0.0
    recursion.update_count[k], mode = 0, flush_denormals(problem.blas)
    for q in range(independent_readings(problem, k)):
        j, sigma = recursion.sensor[q], recursion.sigma[q]
        if noise.loss[j] != QUADRATIC and sigma > 0.0:
            is_fresh = window.use[k, j] == FRESH
            residual = recursion.expected_residual[j] if is_fresh else recursion.residual[q]
            sigma /= math.sqrt(loss_weight(noise, j, residual / sigma))
        _scalar_update(problem, k, recursion.row[q], recursion.residual[q], sigma)
    restore_denormals(problem.blas, mode)


@inline
def _scalar_update(problem: Problem, k: int, row: Vector, residual: float, sigma: float) -> None:
    """Reflect ξ so that the reading sees one entry of it, then shift and shrink that entry.

    Shrinking by a product, where Potter's update subtracts, keeps a tiny posterior accurate under
    a huge prior.
    """
    recursion, ns, slot = problem.recursion, problem.plant.ns, problem.recursion.update_count[k]
    root, mean, seen = recursion.root[k], recursion.mean[k], recursion.update_reflector[k, slot]
    combine_rows(seen, row, root)
    squares, innovation = dot(seen, seen), residual - dot(row, mean)
    variance = squares + sigma * sigma
    if sigma == 0.0 and squares <= TINY + _ROUNDING**2 * _uncancelled_variance(row, root):
        return
    if k == problem.last:
        problem.result.statistics[0] += innovation * innovation / variance
        problem.result.statistics[1] += 1.0
        problem.result.statistics[2] += math.log(variance)
    if squares < TINY:
        return
    pivot = 0
    for i in range(1, ns):
        if abs(seen[i]) > abs(seen[pivot]):
            pivot = i
    length = -math.copysign(math.sqrt(squares), seen[pivot])
    seen[pivot] -= length
    factor = -1.0 / (length * seen[pivot])
    shrinkage, shift = sigma / math.sqrt(variance), length * innovation / variance
    gain, to_gain = recursion.update_gain[k, slot], length / variance
    if k < problem.window.size:
        copy(recursion.update_row[k, slot], row)
    end = len(seen)
    while end > FEW_ROWS and seen[end - 1] == 0.0:  # The root is a triangle before the readings.
        end -= 1
    reflector = part(seen, 0, end + LANES - 1)
    for i in range(ns):
        share = dot(reflector, root[i])
        if share != 0.0:
            add_scaled(part(root[i], 0, len(reflector)), -factor * share, reflector)
        along = root[i, pivot]
        mean[i] += along * shift
        root[i, pivot] = along * shrinkage
        gain[i] = along * to_gain
        if sigma == 0.0 and dot(root[i], root[i]) <= (_ROUNDING * along) ** 2:
            clear(root[i])
    terms = recursion.update_terms[k, slot]
    terms[0], terms[1], terms[2], terms[3] = factor, shrinkage, shift, variance
    recursion.update_pivot[k, slot] = pivot
    recursion.update_count[k] += 1


@inline
def _uncancelled_variance(row: Vector, root: Matrix) -> float:
    variance = 0.0
    for i in range(len(root)):
        variance += row[i] * row[i] * dot(root[i], root[i])
    return variance


@kernel
def filter_nodes(problem: Problem, start: int, end: int) -> None:
    """From the arrival cost at node `start`, update each node before `end` with its readings,
    and predict the next one for as long as the window has it."""
    start_recursion(problem, start)
    for k in range(start, end):
        measurement_update(problem, k)
        if k + 1 < problem.window.size:
            time_update(problem, k)


@kernel
def keep_as_arrival(problem: Problem, k: int) -> None:
    """Make what the recursion now knows of node k the arrival cost."""
    recursion = problem.recursion
    for i in range(problem.plant.ns):
        recursion.arrival_mean[i] = problem.window.point[k, i] + recursion.mean[k, i]
        copy(recursion.arrival_root[i], recursion.root[k, i])
