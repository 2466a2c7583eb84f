"""Which readings beyond a gate can never be a real jump, however many of them come."""

import numpy as np

from mhe_ros.solver import records
from mhe_ros.solver.readings import JUMP_LENGTH
from mhe_ros.solver.shooting import NODES_ONLY
from mhe_ros.solver.solver import Solver

_EXPLAINED = 0.01  # the share of a gradient that may lie outside those of the other sensors


def veto_jumps(solver: Solver, node: int) -> None:
    """Call it after readings at that node were gated. It keeps an impossible run from growing."""
    window, innovation = solver.window, solver.problem.result.innovation
    for j in np.flatnonzero((window.gated_run == JUMP_LENGTH - 1) & ~np.isnan(innovation)).tolist():
        if (
            _is_contradicted(solver, node, j)
            or _stands_still(solver, j)
            or _is_out_of_reach(solver, node, j)
        ):
            window.gated_run[j] -= 1


def _is_contradicted(solver: Solver, node: int, j: int) -> bool:
    """Whether sensors that still fit see all that this one sees."""
    problem, window, ns = solver.problem, solver.window, solver.problem.plant.ns
    fit = (window.gated_run == 0) & (window.watch[:, records.FAR] == 0)
    fit &= window.last_read > window.last_read[j]
    rows = np.nan_to_num(problem.linear.jacobian[node, : len(fit), :ns]) * problem.result.std[:ns]
    if not fit.any() or not rows[j].any():
        return False
    rows /= np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-300)
    left = rows[j] - np.linalg.lstsq(rows[fit].T, rows[j], rcond=1e-3)[0] @ rows[fit]
    return bool(np.linalg.norm(left) < _EXPLAINED)


def _stands_still(solver: Solver, j: int) -> bool:
    """Whether a sensor that used to jitter repeats one value, while its output moves on."""
    problem, window = solver.problem, solver.window
    outputs = problem.linear.value[problem.first : problem.last + 1, j]
    is_repeating = window.repeats[j, records.RUN] > 1 and window.repeats[j, records.JITTERS] > 0.5
    return bool(is_repeating and abs(outputs[-1] - outputs[0]) > 0.5 * problem.noise.sensor_std[j])


def _is_out_of_reach(solver: Solver, node: int, j: int) -> bool:
    """Whether the reading is still beyond its gate with the states at their bounds on its side."""
    problem, point = solver.problem, solver.window.point[node, : solver.problem.plant.ns]
    side = np.sign(problem.result.innovation[j])
    pull = side * problem.linear.jacobian[node, j, : len(point)]
    corner = np.where(pull > 0, problem.limits.domain[:, 1], problem.limits.domain[:, 0])
    corner = np.where(pull == 0, point, corner)
    if problem.noise.is_angle[j] or not pull.any() or not np.isfinite(corner).all():
        return False
    here, before = point.copy(), problem.linear.value[node, j]
    point[:] = corner
    solver.linearise(NODES_ONLY)
    reached, point[:] = problem.linear.value[node, j], here
    solver.linearise(NODES_ONLY)
    shortfall = side * (solver.window.reading[node, j] - reached)
    gate = min(problem.noise.gate[j], 10.0) * solver.window.sigma[node, j]
    return bool(side * (reached - before) >= 0 and shortfall > gate)
