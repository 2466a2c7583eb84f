"""Watching whether each sensor's readings still fit their predicted spread.

A reading is compared with the prediction from all the others, those of the same sample included.
Much process noise would else hide that two sensors contradict each other.
"""

import math

from mhe_ros.jit.kernel import inline, kernel
from mhe_ros.jit.lanes import combine_rows, dot
from mhe_ros.jit.views import Vector
from mhe_ros.solver.readings import residual_of
from mhe_ros.solver.records import (
    ALARM,
    FAR,
    GATED,
    INCONSISTENT,
    INTERVAL,
    LAST_TIME,
    LAST_VALUE,
    MEAN,
    QUADRATIC,
    SAW_STUCK,
    SQUARE,
    Problem,
)
from mhe_ros.solver.stuck import is_stuck, note_repeat

# With this, the running mean of white residuals has a std of 0.16, and that of their squares 0.23.
_FORGETTING = 0.05
MEAN_LIMIT, _MEAN_OFF = 1.0, 0.6
SQUARE_LIMIT, _SQUARE_OFF = 4.0, 2.5
# However bad a fault was, its alarm ends some twenty good readings after it.
_BEYOND = 1.25
# In standard deviations. An outlier that the estimate is guarded against counts only as far.
FAR_OFF, FURTHEST = 3.0, 14.0
# No running mean spreads more than the errors themselves, however long they stay alike.
_MOST_WIDENING = 3.5
# A sensor that has missed so many readings is no longer judged by its old ones.
_LAPSE = 20.0


@kernel
def watch_sensors(problem: Problem) -> int:
    """After the step, take note of the newest readings. Returns flags."""
    window, result, flags = problem.window, problem.result, 0
    for j in range(len(window.watch)):
        watch = window.watch[j]
        if abs(result.innovation[j]) < math.inf and result.innovation_std[j] > 0.0:
            _note_reading(problem, j, watch)
        elif window.time[problem.last] - watch[LAST_TIME] > _LAPSE * watch[INTERVAL] > 0.0:
            watch[MEAN] = watch[SQUARE] = watch[ALARM] = watch[FAR] = 0.0
        if watch[ALARM]:
            flags |= INCONSISTENT
        note_repeat(problem, j)
        if is_stuck(window.repeats[j]):
            flags |= SAW_STUCK
    return flags


@inline
def _note_reading(problem: Problem, j: int, watch: Vector) -> None:
    window, k = problem.window, problem.read_node
    is_guarded = window.use[k, j] == GATED or problem.noise.loss[j] != QUADRATIC
    deviations = _deviations(problem, j, is_guarded)
    size = min(abs(deviations), FAR_OFF if is_guarded else FURTHEST)
    if not abs(deviations) > FAR_OFF:
        watch[FAR] = max(watch[FAR] - 1.0, 0.0)
    elif window.reading[k, j] != watch[LAST_VALUE]:  # A frozen sensor proves nothing wrong.
        watch[FAR] += 1.0
    is_first = watch[SQUARE] == 0.0
    watch[INTERVAL] = (
        0.0 if is_first else max(window.time[k] - watch[LAST_TIME], 0.9 * watch[INTERVAL])
    )
    watch[LAST_VALUE], watch[LAST_TIME] = window.reading[k, j], window.time[k]
    watch[MEAN] += _FORGETTING * (math.copysign(min(size, FAR_OFF), deviations) - watch[MEAN])
    watch[SQUARE] += _FORGETTING * (size * size - watch[SQUARE])
    if abs(watch[MEAN]) > MEAN_LIMIT or watch[SQUARE] > SQUARE_LIMIT:
        watch[ALARM], watch[SQUARE] = 1.0, min(watch[SQUARE], _BEYOND * SQUARE_LIMIT)
        watch[MEAN] = math.copysign(min(abs(watch[MEAN]), _BEYOND * MEAN_LIMIT), watch[MEAN])
    elif abs(watch[MEAN]) < _MEAN_OFF and watch[SQUARE] < _SQUARE_OFF:
        watch[ALARM] = 0.0


@inline
def _deviations(problem: Problem, j: int, is_guarded: bool) -> float:
    window, result, recursion, k = (
        problem.window,
        problem.result,
        problem.recursion,
        problem.read_node,
    )
    sigma, widening = window.sigma[k, j], window.widening[k, j]
    variance = result.innovation_std[j] ** 2 + sigma * sigma * (1.0 - 1.0 / (widening * widening))
    deviations, gradient = result.innovation[j] / math.sqrt(variance), problem.linear.jacobian[k, j]
    if result.statistics[1] > 1.0 and k == problem.last and sigma > 0.0 and not is_guarded:
        combine_rows(recursion.work[0], gradient, recursion.root[k])
        variance = sigma * sigma - dot(recursion.work[0], recursion.work[0])
        residual = residual_of(problem, k, j) - dot(gradient, recursion.mean[k])
        if variance > 1e-3 * sigma * sigma and abs(residual) < math.inf:
            deviations = residual / math.sqrt(variance)
    if window.active_count > 0 and sigma > 0.0:
        # The prediction does not know of inequalities. They may be what explains the reading.
        left = (residual_of(problem, k, j) - dot(gradient, problem.step.point[k])) / sigma
        if abs(left) < abs(deviations):
            deviations = left
    return deviations * widening / min(widening, _MOST_WIDENING)
