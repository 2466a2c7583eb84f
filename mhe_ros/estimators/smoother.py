"""The full-information trajectory of a whole log: one long window, solved once.

Each Gauss-Newton iteration is linear in its length. So is IPOPT, which takes over where so many
inequalities are active that the active-set solver would not be.
"""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace

import casadi as ca
import numpy as np

from mhe_ros.config.records import Config, with_method
from mhe_ros.errors import ConfigError, DataError, MheError
from mhe_ros.estimators.archive import Segment
from mhe_ros.estimators.assemble import assemble
from mhe_ros.estimators.gauss_newton import GaussNewton
from mhe_ros.estimators.interior_point import InteriorPoint
from mhe_ros.estimators.parameter_path import ParameterPath, parameter_path
from mhe_ros.estimators.results import Estimate, Layout
from mhe_ros.estimators.status import NOT_CONVERGED, UNUSABLE, StatusWriter
from mhe_ros.jit.views import Stack
from mhe_ros.solver import records
from mhe_ros.solver.allocate import reserve_inputs
from mhe_ros.solver.records import Problem
from mhe_ros.solver.shooting import WHOLE_WINDOW
from mhe_ros.solver.solver import Solver

_MOST_CANDIDATES = 128
_BATCH = 1024
# The share of its std that a parameter with a given path keeps. That holds it in place, and still
# lets the covariance tell how the states move with it.
_PINNED = 1e-3


def smooth(config: Config, segment: Segment) -> Iterator[Estimate]:
    """An estimate for each node, from all of the segment's data."""
    path = parameter_path(config, segment)
    whole = with_method(_with_drift_as_states(config, path.names), "converged", segment.size)
    whole = replace(whole, method=replace(whole.method, objective=config.method.objective))
    order = [config.names.index(name) for name in whole.names]
    try:
        solver = Solver(assemble(whole))
    except ConfigError:
        raise DataError(
            f"smoothing {segment.size} samples of this model needs over 2 GB; split the log"
        ) from None
    _load(solver, segment, order[: len(config.estimated)])
    pinned = [whole.names.index(name) for name in path.names]
    _pin(solver, pinned, path)
    solver.most_candidates, settings = _MOST_CANDIDATES, config.method
    flags = GaussNewton(solver).converge(settings.tolerance, settings.max_iterations)
    if flags & records.QP_FAILED or settings.objective != "sum":
        solver.window.point[: segment.size, pinned] = path.means
        program = InteriorPoint(solver, whole)
        if program.solve():
            solver.filter_nodes(0, segment.size)
            solver.report_iterate(program.active_limits())
            flags = 0
        else:
            flags |= NOT_CONVERGED
    if flags & UNUSABLE:
        raise MheError("smoothing failed; replay without --smooth, and look at the status column")
    solver.window.point[: segment.size, pinned] = path.means
    roots = _roots(solver.problem, pinned, path.roots)
    alarms = np.frombuffer(segment.alarms, bool).reshape(segment.size, -1)
    return _estimates(
        solver.problem, whole, Layout(config), np.argsort(order), roots, alarms, flags
    )


def _with_drift_as_states(config: Config, pinned: list[str]) -> Config:
    """A parameter's noise enters as a window moves. This one does not, so make them states."""
    drifting = {p.name for p in config.parameters if p.noise and p.name not in pinned}
    model = copy.copy(config.model)
    moved = [p for p in model.parameters if p.name in drifting]
    model.states = model.states + moved
    model.parameters = [p for p in model.parameters if p.name not in drifting]
    model.dynamics = model.dynamics | {
        p.name: p.expression if model.discrete else ca.SX(0) for p in moved
    }
    return replace(
        config,
        model=model,
        states=config.states + [p for p in config.parameters if p.name in drifting],
        parameters=[p for p in config.parameters if p.name not in drifting],
    )


def _load(solver: Solver, segment: Segment, order: list[int]) -> None:
    window, history, size = solver.window, solver.problem.inputs, segment.size
    solver.empty_window(segment.prior[0][order], segment.prior[1][order])
    for name in segment.nodes:
        target = getattr(window, name)[:size]
        target[...] = segment.column(name).reshape(target.shape)
    window.point[:size, : len(order)] = window.point[:size, order]
    window.size = size
    inputs = np.array(segment.inputs).reshape(-1, 1 + 2 * history.value.shape[1])
    reserve_inputs(history, len(inputs))
    history.count = len(inputs)
    history.time[: len(inputs)] = inputs[:, 0]
    history.value[: len(inputs)], history.stamp[: len(inputs)] = np.hsplit(inputs[:, 1:], 2)
    # The filter's parameters differ from node to node, and must be one value here.
    constant = slice(solver.problem.plant.nx, len(order))
    window.point[:size, constant] = window.point[size - 1, constant]


def _pin(solver: Solver, places: list[int], path: ParameterPath) -> None:
    """The prior of the other variables becomes that given these parameters."""
    window = solver.window
    if places:
        mean, root = window.arrival_mean[: len(window.arrival_root)], window.arrival_root
        stds = np.linalg.norm(root[places], axis=1, keepdims=True).clip(1e-150)
        inverse = np.linalg.pinv(root[places] / stds) / stds.T
        mean += root @ inverse @ (path.means[0] - mean[places])
        own = _PINNED * np.diag(np.linalg.norm(path.roots, axis=2).min(axis=0))
        root += root @ inverse @ (own @ (root[places] / stds) - root[places])
        mean[places], window.point[: window.size, places] = path.means[0], path.means
    solver.linearise(WHOLE_WINDOW)


def _roots(problem: Problem, pinned: list[int], of_pinned: Stack) -> Iterator[Stack]:
    """Of each node's v, in batches. What moves with the pinned parameters gets their spread."""
    covariances, nv = _shock_covariances(problem), problem.plant.nv
    for start in range(0, len(covariances), _BATCH):
        nodes = slice(start, min(start + _BATCH, len(covariances)))
        spectrum, vectors = np.linalg.eigh(covariances[nodes])
        root = problem.recursion.root[nodes, :, :nv] @ (
            vectors * np.sqrt(spectrum.clip(0))[:, None]
        )
        if pinned:
            stds = np.linalg.norm(root[:, pinned], axis=2, keepdims=True).clip(1e-150)
            slopes = root @ (np.linalg.pinv(root[:, pinned] / stds) / stds.swapaxes(1, 2))
            both = np.concatenate(
                [root - slopes @ root[:, pinned], slopes @ of_pinned[nodes]], axis=2
            )
            root = np.swapaxes(np.linalg.qr(both.swapaxes(1, 2), mode="r"), 1, 2)
        yield root


def _estimates(
    problem: Problem,
    config: Config,
    layout: Layout,
    order: np.ndarray,
    roots: Iterator[Stack],
    alarms: np.ndarray,
    flags: int,
) -> Iterator[Estimate]:
    window, ns, nv = problem.window, problem.plant.ns, problem.plant.nv
    status = StatusWriter(problem, config)
    for start, root in zip(range(0, window.size, _BATCH), roots, strict=True):
        nodes = slice(start, start + len(root))
        of_z = np.nan_to_num(
            problem.linear.jacobian[nodes, len(problem.plant.outputs.value) :, :nv]
        )
        values = window.point[nodes, :ns].copy()
        turned = (problem.result.wraps == 1) & (np.abs(values) > math.pi)
        values[turned] = (values[turned] + math.pi) % math.tau - math.pi
        padded_root = np.zeros((len(root), ns, window.point.shape[1]))
        padded_root[..., :nv] = root[:, order[:ns]]
        data = np.full((len(root), len(problem.result.whole)), np.nan)
        data[:, layout.slices["root"]] = padded_root.reshape(len(root), -1)
        data[:, layout.slices["values"]] = np.hstack([values, window.algebraic[nodes]])[:, order]
        stds = np.linalg.norm(np.concatenate([root[:, :ns], of_z @ root], axis=1), axis=2)
        data[:, layout.slices["std"]] = stds[:, order]
        use, own = (
            window.use[nodes],
            np.full(len(root), flags & (NOT_CONVERGED | records.SAW_RELAXED)),
        )
        own |= records.SAW_GATED * (use == records.GATED).any(axis=1)
        own |= records.SAW_INVALID * (use == records.INVALID).any(axis=1)
        own |= records.INCONSISTENT * alarms[nodes].any(axis=1)
        own |= records.PREDICTED * (use == records.ABSENT).all(axis=1)
        own |= (
            records.MODEL_FAILED
            * (problem.linear.node_failed | problem.linear.interval_failed)[nodes]
        )
        for k, (row, t, bits) in enumerate(
            zip(data, window.time[nodes].tolist(), own.tolist(), strict=True), start
        ):
            window.watch[:, records.ALARM] = alarms[k]
            yield Estimate(layout, t, row.tobytes(), status.describe(bits, t, k) if bits else "ok")


def _shock_covariances(problem: Problem) -> Stack:
    """Of each node's ξ, given all readings: `sweeps.sweep_back` applied to covariances."""
    recursion, size, ns, nv = (
        problem.recursion,
        problem.window.size,
        problem.plant.ns,
        problem.plant.nv,
    )
    top, bottom = (np.tile(half, (size, 1, 1)) for half in np.split(np.eye(2 * nv), 2))
    for j in reversed(range(ns)):
        reflector = recursion.time_reflector[:size, j, :nv]
        along = top[:, j] + np.einsum("kv,kvx->kx", reflector, bottom)
        bottom -= reflector[..., None] * (recursion.time_factor[:size, j, None] * along)[:, None]
    undo = np.tile(np.diag(1.0 * (np.arange(nv) < ns)), (size, 1, 1))
    for slot in reversed(range(len(problem.noise.gate))):
        nodes = np.flatnonzero(recursion.update_count[:size] > slot)
        factor, shrinkage = recursion.update_terms[nodes, slot, :2].T
        undo[nodes, recursion.update_pivot[nodes, slot]] *= shrinkage[:, None]
        reflector = recursion.update_reflector[nodes, slot, :nv]
        along = factor[:, None] * np.einsum("kv,kvx->kx", reflector, undo[nodes])
        undo[nodes] -= reflector[..., None] * along[:, None]
    back = bottom[:-1, :, :nv] @ undo[1:]
    covariances = bottom[..., nv:] @ bottom[..., nv:].transpose(0, 2, 1)
    covariances[-1] = np.eye(nv)
    for k in range(size - 2, -1, -1):
        covariances[k] += back[k] @ covariances[k + 1] @ back[k].T
    return np.asarray(covariances)
