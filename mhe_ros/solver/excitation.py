"""Whether the data can inform a parameter.

Its column of the Jacobians is evaluated at estimated states, so it is never quite zero. Where it
is no larger than the states' errors make it, the noise levels describe motion that is not there,
and even the exact posterior would drift.
"""

import math

from mhe_ros.jit.kernel import inline, kernel
from mhe_ros.jit.lanes import clear, dot
from mhe_ros.solver.holding import choose_held, holds_at
from mhe_ros.solver.readings import is_used
from mhe_ros.solver.records import Problem

# A column is noise if its square is below this share of its variance. Good sensors beside much
# process noise leave a column of about its variance, so it is noise too if it is within a few
# variances, and below that share of the motion that the process noise foretells.
_SHARE, _VARIANCES = 0.3, 4.0
# One window of plain excitation ends a hold, and some seventy without any begin one.
_FORGETTING, _PLAIN = 0.05, 30.0


@inline
def _reading_weight(problem: Problem, k: int, j: int) -> float:
    sigma = problem.window.sigma[k, j]
    return 1.0 / (sigma * sigma) if sigma > 0.0 and is_used(problem, k, j) else 0.0


@inline
def weigh_rows(problem: Problem) -> None:
    weight, nx, size = problem.excitation.weight, problem.plant.nx, problem.window.size
    for i in range(nx):
        weight[i] = max(problem.curvature.information[i, i], 0.0) * (size - 1)
    for j in range(len(problem.noise.gate)):
        weight[nx + j] = 0.0
        for k in range(size):
            weight[nx + j] += _reading_weight(problem, k, j)


@kernel
def note_noise(problem: Problem, p: int) -> None:
    """The slice along a parameter is also its column's derivative in the states."""
    curvature, excitation, nx = problem.curvature, problem.excitation, problem.plant.nx
    if not nx <= p < problem.plant.ns:
        return
    on_states = curvature.work[0]
    clear(on_states)
    for i in range(len(excitation.weight)):
        row = curvature.slice[i]
        for a in range(nx):
            on_states[a] = row[a]
        for a in range(nx):
            if row[a] != 0.0:
                weight = excitation.weight[i] * row[a]
                excitation.noise[p, 0] += weight * dot(curvature.after[a], on_states)
                excitation.noise[p, 1] += weight * dot(curvature.before[a], on_states)


@kernel
def judge_excitation(problem: Problem) -> bool:
    """Update the levels. Returns whether other parameters are held now."""
    excitation = problem.excitation
    for p in range(problem.plant.nx, problem.plant.ns):
        after, before = excitation.noise[p, 0], excitation.noise[p, 1]
        least = max(_SHARE * after, min(_SHARE * (before - after), _VARIANCES * after))
        signal, level = _signal(problem, p), problem.window.excitation[p]
        ratio = signal / least if least > 0.0 and signal < _PLAIN * least else _PLAIN
        if problem.first and level < math.inf:  # A growing window is its own mean.
            ratio = level + _FORGETTING * (ratio - level)
        excitation.level[p] = ratio
    return choose_held(problem)


@inline
def _signal(problem: Problem, p: int) -> float:
    """The weighted square of the parameter's column, over the window."""
    linear, excitation, nx = problem.linear, problem.excitation, problem.plant.nx
    size, is_held, signal = problem.window.size, excitation.is_held[p] != 0, 0.0
    for k in range(size):
        aside = excitation.set_aside[k, p - nx]
        for i in range(nx if k + 1 < size else 0):
            entry = aside[i] if is_held and holds_at(problem, k + 1) else linear.transition[k, i, p]
            signal += excitation.weight[i] / (size - 1) * entry * entry
        for j in range(len(problem.noise.gate)):
            weight = _reading_weight(problem, k, j)
            if weight > 0.0:
                entry = (
                    aside[nx + j] if is_held and holds_at(problem, k) else linear.jacobian[k, j, p]
                )
                signal += weight * entry * entry
    return signal
