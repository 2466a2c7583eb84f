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
from mhe_ros.solver.records import LARGEST, Problem

# A column is noise if its square is below this share of its variance. Good sensors beside much
# process noise leave a column of about its variance, so it is noise too if it is within a few
# variances, and below that share of the motion that the process noise foretells.
_SHARE, _VARIANCES = 0.3, 4.0
# An output's column follows the errors of that very sensor, and so has to be larger.
_OUTPUT_SHARE = 0.6
# One window of plain excitation ends a hold, and some seventy without any begin one.
_FORGETTING, _PLAIN = 0.05, 30.0
_NOISE_FORGETTING = 0.2
# In variances. A wide initial prior must not linger in the running mean.
_MOST_FORETOLD = 100.0


@inline
def _reading_weight(problem: Problem, k: int, j: int) -> float:
    sigma = problem.window.sigma[k, j]
    return 1.0 / (sigma * sigma) if sigma > 0.0 and is_used(problem, k, j) else 0.0


@inline
def weigh_rows(problem: Problem) -> None:
    """The newest node is left out here and below: no later reading has steadied its estimate."""
    weight, nx, nodes = problem.excitation.weight, problem.plant.nx, problem.window.size - 1
    for i in range(nx):
        weight[i] = max(problem.curvature.information[i, i], 0.0) * nodes
    for j in range(len(problem.noise.gate)):
        weight[nx + j] = 0.0
        for k in range(nodes):
            weight[nx + j] += _reading_weight(problem, k, j)


@kernel
def note_noise(problem: Problem, p: int) -> None:
    """The slice along a parameter is also its column's derivative in the states. An output's
    variance counts at the nodes where it is read."""
    curvature, nx, on_states = problem.curvature, problem.plant.nx, problem.curvature.work[0]
    if not nx <= p < problem.plant.ns:
        return
    clear(on_states)
    for i in range(len(problem.excitation.weight)):
        noise, after, before = problem.excitation.noise[p - nx, i], 0.0, 0.0
        is_first = noise[0] == 0.0 or not problem.first
        if not (is_first or i < nx or is_used(problem, 0, i - nx)):
            continue
        for a in range(nx):
            on_states[a] = curvature.slice[i, a]
        for a in range(nx):
            if on_states[a] != 0.0:
                after += on_states[a] * dot(curvature.after[a], on_states)
                before += on_states[a] * dot(curvature.before[a], on_states)
        share = 1.0 if is_first else _NOISE_FORGETTING
        if abs(after) + abs(before) < LARGEST:
            noise[0] += share * (after - noise[0])
            noise[1] += share * (min(before, _MOST_FORETOLD * after) - noise[1])


@kernel
def judge_excitation(problem: Problem) -> bool:
    """Update the levels. Returns whether other parameters are held now."""
    excitation, nx = problem.excitation, problem.plant.nx
    for p in range(nx, problem.plant.ns):
        least = 0.0
        for i in range(len(excitation.weight)):
            after, before = excitation.noise[p - nx, i, 0], excitation.noise[p - nx, i, 1]
            foretold = _SHARE * (before - after) if i < nx else _OUTPUT_SHARE * before
            least += excitation.weight[i] * max(_SHARE * after, min(foretold, _VARIANCES * after))
        signal, level = _signal(problem, p), problem.window.excitation[p]
        if signal == 0.0 and not least > 0.0:  # As between the readings of a slow sensor.
            continue
        ratio = signal / least if signal < _PLAIN * least else _PLAIN
        if problem.first and level < math.inf:  # A growing window is its own mean.
            ratio = level + _FORGETTING * (ratio - level)
        excitation.level[p] = ratio
    return choose_held(problem)


@inline
def _signal(problem: Problem, p: int) -> float:
    """The weighted square of the parameter's column, over the window."""
    linear, excitation, nx = problem.linear, problem.excitation, problem.plant.nx
    nodes, is_held, signal = problem.window.size - 1, excitation.is_held[p] != 0, 0.0
    for k in range(nodes):
        aside = excitation.set_aside[k, p - nx]
        for i in range(nx):
            entry = aside[i] if is_held and holds_at(problem, k + 1) else linear.transition[k, i, p]
            signal += excitation.weight[i] / nodes * entry * entry
        for j in range(len(problem.noise.gate)):
            weight = _reading_weight(problem, k, j)
            if weight > 0.0:
                signal += weight * (aside[nx + j] if is_held else linear.jacobian[k, j, p]) ** 2
    return signal
