"""The window's quadratic program.

Only inequalities that are violated, or were active for the last sample, become candidates of the
active-set solver. The rest are checked after each solution.

If they cannot all hold, they get slacks whose squares, in standard deviations of the limited
quantity, outweigh the whole cost. Bounds on states and parameters get theirs last.
"""

import math

from mhe_ros.jit.kernel import inline, kernel
from mhe_ros.jit.lanes import clear, dot, set_scaled
from mhe_ros.jit.views import part
from mhe_ros.solver.active_set import SOLVED, solve_candidates
from mhe_ros.solver.limits import is_surely_met, limit_gradient, limited_value
from mhe_ros.solver.records import (
    MODEL_FAILED,
    NEEDS_ROOM,
    NOT_FINITE,
    ON_STAGE,
    QP_FAILED,
    RELAXED,
    SAW_RELAXED,
    Problem,
)
from mhe_ros.solver.sweeps import pass_measurement_update, sweep_back, sweep_forward

_HARD, _SOFT_BUT_BOUNDS, _ALL_SOFT = range(3)
_SOFTNESS = 1e-5
# A limit that is more standard deviations away has a normal that is only rounding.
_FURTHEST = 1e12


@kernel
def prepare_active_set(problem: Problem) -> None:
    """Sweep forward, ahead of the sample, the normals that were active for the last one."""
    window, qp = problem.window, problem.active_set
    forget_candidates(problem)
    if window.active_count == 0:
        return
    for k in range(problem.first, problem.last):
        for limit in range(len(problem.limits.kind)):
            state = window.active[k, limit]
            if state == 0 or qp.count == len(qp.target):
                continue
            if not math.isnan(limited_value(problem, k, limit, 0.0)):
                _add_candidate(problem, k, limit, 1 if state > 0 else -1)
    qp.prepared = qp.count


@inline
def forget_candidates(problem: Problem) -> None:
    qp = problem.active_set
    for c in range(qp.count):
        qp.listed[qp.node[c], qp.limit[c]] = 0
    qp.count = qp.prepared = qp.active_count = 0


@kernel
def solve_qp(problem: Problem) -> int:
    """Find the step, after the recursion has passed the last node. Returns the flags."""
    qp, root = problem.active_set, problem.recursion.root[problem.last]
    problem.step.touches_limits = 0
    for k in range(problem.last + 1):
        if problem.linear.node_failed[k] or (
            k < problem.last and problem.linear.interval_failed[k]
        ):
            problem.flags |= MODEL_FAILED
    variance = 0.0
    for i in range(problem.plant.ns):
        variance += dot(root[i], root[i])
    if not sweep_back(problem, False) or not variance < 1e250:
        return problem.flags | NOT_FINITE
    if qp.prepared == 0:
        forget_candidates(problem)
    ready, qp.prepared = qp.count, 0
    violated = _add_violated(problem)
    if violated == 0:
        forget_candidates(problem)
        return problem.flags
    outcome = NEEDS_ROOM if violated < 0 else _solve_constrained(problem, ready)
    return problem.flags | outcome


@kernel
def _solve_constrained(problem: Problem, prepared: int) -> int:
    qp, softness, placed = problem.active_set, _HARD, 0
    _start_over(problem, softness, placed)
    while True:
        for c in range(placed, qp.count):
            _place_candidate(problem, c, c < prepared or qp.node[c] < problem.last)
            _soften(problem, c, softness)
        placed = qp.count
        while solve_candidates(qp) != SOLVED:
            if softness == _ALL_SOFT:
                return QP_FAILED
            softness += 1
            _start_over(problem, softness, placed)
        if not sweep_back(problem, True):
            return NOT_FINITE
        if _add_violated(problem) < 0:
            return NEEDS_ROOM
        if qp.count == placed:
            return _mark_relaxed(problem, softness)


@inline
def _slacks_start(problem: Problem) -> int:
    return (problem.last + 1) * len(problem.step.arrival_shock)


@kernel
def _start_over(problem: Problem, softness: int, placed: int) -> None:
    qp = problem.active_set
    qp.length = _slacks_start(problem) + (0 if softness == _HARD else len(qp.target))
    clear(qp.zeta)
    for j in range(qp.active_count):
        qp.state[qp.active[j]] = 0
    qp.active_count = 0
    for c in range(placed):
        _soften(problem, c, softness)


@inline
def _soften(problem: Problem, c: int, softness: int) -> None:
    limit = problem.active_set.limit[c]
    is_bound = (
        problem.limits.kind[limit] == ON_STAGE and problem.limits.index[limit] < problem.plant.ns
    )
    if softness == _ALL_SOFT or (softness == _SOFT_BUT_BOUNDS and not is_bound):
        problem.active_set.normal[c, _slacks_start(problem) + c] = _SOFTNESS


@inline
def _mark_relaxed(problem: Problem, softness: int) -> int:
    qp, flags = problem.active_set, 0
    for c in range(qp.count):
        if softness != _HARD and qp.zeta[_slacks_start(problem) + c] * _SOFTNESS > 1e-6:
            qp.state[c] = RELAXED
        if qp.state[c] == RELAXED:
            flags = SAW_RELAXED
    return flags


@inline
def _rounding(problem: Problem, k: int, limit: int, bound: float) -> float:
    """How far rounding alone may carry a value past its bound."""
    return 1e-14 * (abs(bound) + abs(limited_value(problem, k, limit, 0.0)))


@kernel
def _add_violated(problem: Problem) -> int:
    """Make candidates of what the step violates. Returns how many it does, or -1 without room."""
    limits, qp, violated = problem.limits, problem.active_set, 0
    for limit in range(len(limits.kind)):
        if is_surely_met(problem, limit):
            continue
        lower, upper = limits.lower[limit], limits.upper[limit]
        for k in range(problem.first, problem.last + 1):
            value = limited_value(problem, k, limit, 1.0)
            if not (value < lower or value > upper):
                continue
            problem.step.touches_limits = 1
            side, bound = (1, lower) if value < lower else (-1, upper)
            if abs(value - bound) <= _rounding(problem, k, limit, bound):
                continue
            violated += 1
            if not qp.listed[k, limit] & _side_bit(side):
                if qp.count == len(qp.target):
                    return -1
                _add_candidate(problem, k, limit, side)
    return violated


@inline
def _side_bit(side: int) -> int:
    return 1 if side > 0 else 2


@kernel
def _add_candidate(problem: Problem, k: int, limit: int, side: int) -> None:
    qp, on_noise = problem.active_set, problem.recursion.work[1]
    c, width = qp.count, len(on_noise)
    qp.count += 1
    qp.node[c], qp.limit[c], qp.side[c], qp.state[c] = k, limit, side, 0
    qp.listed[k, limit] |= _side_bit(side)
    clear(qp.normal[c])
    limit_gradient(problem, k, limit, part(qp.normal[c], k * width, width), on_noise)
    sweep_forward(problem, k, on_noise, qp.normal[c])


@inline
def _place_candidate(problem: Problem, c: int, passes_last_update: bool) -> None:
    """Finish the normal, scale it to unit length, and find its target from the present step."""
    qp, width = problem.active_set, len(problem.step.arrival_shock)
    k, limit, side = qp.node[c], qp.limit[c], qp.side[c]
    normal = part(qp.normal[c], 0, _slacks_start(problem))
    if passes_last_update:
        last_block = part(normal, problem.last * width, width)
        pass_measurement_update(problem.recursion, problem.last, last_block)
    size = math.sqrt(dot(normal, normal))
    bound = problem.limits.lower[limit] if side > 0 else problem.limits.upper[limit]
    shortfall = side * (bound - limited_value(problem, k, limit, 1.0))
    if abs(shortfall) < _FURTHEST * size:
        set_scaled(normal, side / size, normal)
        qp.target[c] = shortfall / size + dot(normal, qp.zeta)
    else:
        qp.target[c] = -math.inf
        if shortfall > _rounding(problem, k, limit, bound):
            qp.state[c] = RELAXED  # Nothing that is estimated can move it.
