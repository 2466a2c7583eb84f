"""The estimates at all nodes of a solved window, with their covariances and statuses."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mhe_ros.config.records import Config
from mhe_ros.estimator.results import Estimate, Layout
from mhe_ros.estimator.status import StatusWriter
from mhe_ros.jit.views import Ints, Matrix, Stack
from mhe_ros.methods.flags import NOT_CONVERGED
from mhe_ros.methods.optimisers import stages
from mhe_ros.solver import records
from mhe_ros.solver.records import Problem
from mhe_ros.solver.residual_watch import FAR_OFF, FURTHEST, MEAN_LIMIT, SQUARE_LIMIT
from mhe_ros.solver.solver import Solver

_BATCH = 1024
_WATCHED = 41  # readings around each one


def _alarms(solver: Solver) -> Matrix:
    """By node and sensor, whether the residuals around it do not fit. A fault can spoil the whole
    path, and so the first pass's alarms would not do."""
    problem, window, size = solver.problem, solver.window, solver.window.size
    errors, whitening = stages.residuals(problem, slice(size))
    if window.active_count:  # A reading beyond a bound is no misfit by that alone.
        solver.filter_nodes(0, size)
        solver.sweep_back(0)
        outputs = np.nan_to_num(problem.linear.jacobian[:size, : errors.shape[1]])
        free = errors - np.einsum("kjv,kv->kj", outputs, problem.step.point[:size])
        errors = np.where(np.abs(free) < np.abs(errors), free, errors)
    alarms = np.zeros(errors.shape, bool)
    for j, loss in enumerate(problem.noise.loss):
        if len(nodes := np.flatnonzero(whitening[:, j, j])):
            deviations = errors[nodes, j] / window.sigma[nodes, j]
            most = FURTHEST if loss == records.QUADRATIC else FAR_OFF
            mean, square = (
                np.convolve(values, np.ones(_WATCHED) / _WATCHED)[_WATCHED // 2 :]
                for values in (
                    deviations.clip(-FAR_OFF, FAR_OFF),
                    deviations.clip(-most, most) ** 2,
                )
            )
            latest = (nodes.searchsorted(np.arange(size), "right") - 1).clip(0)
            alarms[:, j] = ((np.abs(mean) > MEAN_LIMIT) | (square > SQUARE_LIMIT))[latest]
    return alarms


def square_roots(covariances: Stack) -> Stack:
    """Of matrices whose entries are at most about 1, and which may be singular."""
    try:
        return np.asarray(np.linalg.cholesky(covariances), float)
    except np.linalg.LinAlgError:
        spectrum, vectors = np.linalg.eigh(covariances)
        return np.asarray(vectors * np.sqrt(spectrum.clip(0))[:, None])


def roots_of(problem: Problem, pinned: list[int], of_pinned: Stack) -> Iterator[Stack]:
    """Of each node's v, in batches. What moves with the pinned parameters gets their spread."""
    covariances, nv = _shock_covariances(problem), problem.plant.nv
    for start in range(0, len(covariances), _BATCH):
        nodes = slice(start, min(start + _BATCH, len(covariances)))
        root = problem.recursion.root[nodes, :, :nv] @ square_roots(covariances[nodes])
        if pinned:
            stds = np.linalg.norm(root[:, pinned], axis=2, keepdims=True).clip(1e-150)
            slopes = root @ (np.linalg.pinv(root[:, pinned] / stds) / stds.swapaxes(1, 2))
            both = np.concatenate(
                [root - slopes @ root[:, pinned], slopes @ of_pinned[nodes]], axis=2
            )
            root = np.swapaxes(np.linalg.qr(both.swapaxes(1, 2), mode="r"), 1, 2)
        yield root


def estimates_of(
    solver: Solver,
    config: Config,
    layout: Layout,
    order: NDArray[Any],
    roots: Iterator[Stack],
    flags: Ints,
) -> Iterator[Estimate]:
    problem, window = solver.problem, solver.window
    ns, nv = problem.plant.ns, problem.plant.nv
    status, alarms = StatusWriter(problem, config), _alarms(solver)
    for start, root in zip(range(0, window.size, _BATCH), roots, strict=True):
        nodes = slice(start, start + len(root))
        of_z = np.nan_to_num(
            problem.linear.jacobian[nodes, len(problem.plant.outputs.value) :, :nv]
        )
        values = solver.rotations.values(window.point[nodes, :ns], window.base[nodes])
        z_root, root = of_z @ root, solver.rotations.roots(window.point[nodes], root)
        turned = (problem.result.wraps == 1) & (np.abs(values) > math.pi)
        values[turned] = (values[turned] + math.pi) % math.tau - math.pi
        padded_root = np.zeros((len(root), ns, window.point.shape[1]))
        padded_root[..., :nv] = root[:, order[:ns]]
        data = np.full((len(root), len(problem.result.whole)), np.nan)
        data[:, layout.slices["root"]] = padded_root.reshape(len(root), -1)
        data[:, layout.slices["values"]] = np.hstack([values, window.algebraic[nodes]])[:, order]
        stds = np.linalg.norm(np.concatenate([root[:, :ns], z_root], axis=1), axis=2)
        data[:, layout.slices["std"]] = stds[:, order]
        use, own = (
            window.use[nodes],
            flags[nodes] & (NOT_CONVERGED | records.SAW_RELAXED),
        )
        own |= records.SAW_GATED * (use == records.GATED).any(axis=1)
        own |= records.SAW_STUCK * (use == records.STUCK).any(axis=1)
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
    _accumulate_back(covariances, back)
    return np.asarray(covariances)


def _accumulate_back(sums: Stack, gains: Stack) -> None:
    """sums[k] += gains[k] · sums[k + 1] · gains[k]ᵀ from the end on, by cyclic reduction. The
    gains are contractions, so their products stay small."""
    if len(sums) > 1:
        own, even, odd = sums[::2], gains[::2], gains[1::2]
        own[: len(even)] += even @ sums[1::2] @ even.swapaxes(1, 2)
        _accumulate_back(own, even[: len(odd)] @ odd)
        sums[1::2][: len(odd)] += odd @ own[1:] @ odd.swapaxes(1, 2)
