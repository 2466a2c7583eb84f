"""The full-information trajectory of a whole log: one long window, solved once.

Each Gauss-Newton iteration is linear in its length. So is IPOPT, which takes over where so many
inequalities are active that the active-set solver would not be.
"""

import copy
from collections.abc import Callable, Iterator
from dataclasses import replace

import casadi as ca
import numpy as np

from mhe_ros.assembly import assemble
from mhe_ros.config.records import Config, with_method
from mhe_ros.errors import ConfigError, DataError, MheError
from mhe_ros.estimator.results import Estimate, Layout
from mhe_ros.jit.views import Ints
from mhe_ros.methods.flags import NOT_CONVERGED, UNUSABLE
from mhe_ros.methods.optimisers.gauss_newton import GaussNewton
from mhe_ros.methods.optimisers.interior_point import InteriorPoint
from mhe_ros.smoothing.archive import Segment
from mhe_ros.smoothing.node_estimates import estimates_of, roots_of
from mhe_ros.smoothing.parameter_path import ParameterPath, parameter_path
from mhe_ros.solver import records
from mhe_ros.solver.allocate import reserve_inputs
from mhe_ros.solver.shooting import WHOLE_WINDOW
from mhe_ros.solver.solver import Solver

_MOST_CANDIDATES = 128
_ROUGHLY, _SETTLED = 1.0, 0.1  # standard deviations
# The share of its std that a parameter with a given path keeps. That holds it in place, and still
# lets the covariance tell how the states move with it.
_PINNED = 1e-3


def smooth(
    config: Config, segment: Segment, tick: Callable[[], object] = lambda: None
) -> Iterator[Estimate]:
    """An estimate for each node, from all of the segment's data. `tick` hears of each iteration."""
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
    iteration = GaussNewton(solver, tick=tick)
    if solver.rotations:  # The first pass may have found its heading late. Noise turns with that.
        iteration.converge(_ROUGHLY, settings.max_iterations)
        solver.window.has_noise_root[:] = 0
    flags = iteration.converge(settings.tolerance, settings.max_iterations)
    if is_by_ipopt := flags & records.QP_FAILED or settings.objective != "sum":
        solver.window.point[: segment.size, pinned] = path.means
        program = InteriorPoint(solver, whole, tick)
        if program.solve():
            solver.filter_nodes(0, segment.size)
            solver.report_iterate(program.active_limits())
            flags = 0
        else:
            flags |= NOT_CONVERGED
    if flags & UNUSABLE:
        raise MheError("smoothing failed; replay without --smooth, and look at the status column")
    solver.window.point[: segment.size, pinned] = path.means
    by_node = np.full(segment.size, flags) if is_by_ipopt else _flags_by_node(solver, flags)
    roots = roots_of(solver.problem, pinned, path.roots)
    return estimates_of(solver, whole, Layout(config), np.argsort(order), roots, by_node)


def _with_drift_as_states(config: Config, pinned: list[str]) -> Config:
    """A parameter's noise enters as a window moves. This one does not, so make them states."""
    drifting = {p.name for p in config.parameters if p.noise and p.name not in pinned}
    for group, _ in config.groups.values():
        drifting |= set(group.parts) if group.is_rotation and drifting & set(group.parts) else set()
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
    of_prior = window.base[:1].copy()
    for name in segment.nodes:
        target = getattr(window, name)[:size]
        target[...] = segment.column(name).reshape(target.shape)
    window.point[:size, : len(order)] = window.point[:size, order]
    ranks = np.argsort(np.argsort([order[theta.start] for theta, _ in solver.rotations.parts]))
    window.base[:size] = window.base[:size, (4 * ranks[:, None] + np.arange(4)).ravel()]
    for theta, base in solver.rotations.parts:
        nodes = slice(1 if theta.start < solver.problem.plant.nx else size)
        solver.rotations.rebase(nodes, theta, base, of_prior[:, base])
    window.size, window.origin[0] = size, segment.origin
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


def _flags_by_node(solver: Solver, flags: int) -> Ints:
    """At a table's kink the steps never end, so only a node that would move far is unsettled."""
    size, plant = solver.window.size, solver.problem.plant
    by_node = np.full(size, flags)
    if flags & NOT_CONVERGED:
        solver.filter_nodes(0, size)
        if not solver.solve_qp() & UNUSABLE:
            stds = np.linalg.norm(solver.problem.recursion.root[:size, : plant.ns], axis=2)
            steps = np.abs(solver.problem.step.point[:size, : plant.ns])
            by_node[(steps <= _SETTLED * stds).all(axis=1)] &= ~NOT_CONVERGED
    return by_node
