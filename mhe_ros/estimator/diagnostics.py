"""Looking into the window: its trajectory, its prior and its cost."""

import itertools
import math

import numpy as np

from mhe_ros.estimator.results import Diagnostics, Trajectory, part_of
from mhe_ros.estimator.timeline import Timeline
from mhe_ros.jit.views import Matrix
from mhe_ros.solver.records import BINDING, USED
from mhe_ros.solver.shooting import NODES_ONLY, WHOLE_WINDOW


def trajectory_of(timeline: Timeline) -> Trajectory:
    window, layout = timeline.solver.window, timeline.layout
    nodes = slice(window.expired, window.size)
    values = timeline.solver.rotations.values
    x = values(window.point[nodes], window.base[nodes])[:, : layout.nx]
    turned = (timeline.problem.result.wraps[: layout.nx] == 1) & (np.abs(x) > math.pi)
    x[turned] = (x[turned] + math.pi) % math.tau - math.pi
    newest = window.point[window.size - 1] if window.size else window.arrival_mean
    return Trajectory(
        t=window.time[nodes].copy(),
        x=x,
        z=window.algebraic[nodes].copy(),
        p=values(newest[None], window.base[:1])[0, layout.nx : layout.ns],
    )


def cost_terms(timeline: Timeline) -> tuple[float, float, float]:
    """The arrival, measurement and process terms of the window's cost at the estimate."""
    solver, cost = timeline.solver, timeline.problem.cost
    if not timeline.phases.has_window:
        solver.shift(0)
    solver.linearise(NODES_ONLY)
    solver.evaluate_cost(0)
    return cost.arrival, cost.measurement, cost.process


def diagnostics_of(timeline: Timeline) -> Diagnostics:
    solver, ns, last = timeline.solver, timeline.layout.ns, timeline.progress.last
    arrival, measurement, process = cost_terms(timeline)
    mean, base = solver.window.arrival_mean[None, :ns], solver.window.base[solver.window.expired]
    (root,) = solver.rotations.roots(mean, solver.window.arrival_root[None, :, :ns].copy())
    weight, condition_number = _weight(root)
    nis, count = part_of(last, "statistics")[:2] if last else (0, 0)
    return Diagnostics(
        prior_mean=solver.rotations.values(mean, base[None])[0],
        prior_weight=weight,
        condition_number=condition_number,
        arrival_cost=arrival,
        measurement_cost=measurement,
        process_cost=process,
        nis=float(nis),
        nis_count=int(count),
        active=tuple(timeline.status.limit_names(BINDING)),
        held=held_parameters(timeline),
    )


def held_parameters(timeline: Timeline) -> tuple[str, ...]:
    """Those that the window holds, and those that have no effect on it at all."""
    solver, linear, layout = timeline.solver, timeline.problem.linear, timeline.layout
    window, parameters = solver.window, slice(layout.nx, layout.ns)
    if layout.nx == layout.ns or window.size < 2:
        return ()
    if not timeline.phases.has_window:
        solver.shift(0)
        solver.linearise(WHOLE_WINDOW)
    read = linear.jacobian[: window.size, : len(layout.sensors)][window.use[: window.size] == USED]
    acts = read.any(axis=0) | linear.transition[: window.size - 1].any(axis=(0, 1))
    is_held = (window.excitation[parameters] < 1) | ~acts[parameters]
    return tuple(itertools.compress(layout.names[parameters], is_held))


def _weight(root: Matrix) -> tuple[Matrix, float]:
    """The upper triangular W with WᵀW = (root rootᵀ)⁻¹. A direction that is known exactly is
    held by a constraint, and gets no weight here."""
    stds = np.linalg.norm(root, axis=1)
    stds[stds < 1e-140] = 1.0
    left, values, _ = np.linalg.svd(root / stds[:, None])
    is_free = values > 1e-15
    inverse = (left * np.divide(1, values, out=np.zeros_like(values), where=is_free)).T / stds
    weight = np.asarray(np.linalg.qr(inverse, mode="r"))
    weight *= np.where(np.diag(weight) < 0, -1.0, 1.0)[:, None]
    return weight, float(np.linalg.cond(weight)) if is_free.all() else math.inf
