"""The window's data as plain arrays, for the methods that work outside the kernels."""

import itertools
import math

import numpy as np

from mhe_ros.assembly import evaluated_model
from mhe_ros.config.records import Config
from mhe_ros.integration.symbolic import SymbolicModel
from mhe_ros.integration.workspace import DISCRETE
from mhe_ros.jit.kernel import bind
from mhe_ros.jit.views import Matrix, Stack, Vector
from mhe_ros.solver.inputs import load_history
from mhe_ros.solver.intervals import step_count
from mhe_ros.solver.records import (
    ABSENT,
    AFTER,
    FRESH,
    INVALID,
    ON_ERROR,
    ON_FUNCTION,
    ON_STAGE,
    USED,
    Problem,
)


def symbolic_model(config: Config, problem: Problem) -> SymbolicModel:
    model = evaluated_model(config)
    return SymbolicModel(model, config.fixed, config.measured, config.integrator, problem.plant)


def knowns_at(problem: Problem, nodes: int) -> Matrix:
    """For each node, the u of a `SymbolicModel`."""
    times = problem.window.time[:nodes]
    inputs = _inputs_at(problem, times)
    if len(problem.plant.knowns) == inputs.shape[1]:
        return inputs
    return np.hstack([inputs, [_hidden(problem, k, t)[0] for k, t in enumerate(times.tolist())]])


def _hidden(problem: Problem, k: int, t: float) -> tuple[list[float], list[float]]:
    """What follows the inputs in u, at a time of node k or its interval. And the rates."""
    plant, window, nu = problem.plant, problem.window, len(problem.plant.inputs)
    if len(plant.knowns) == nu:
        return [], []
    plant.clock[:] = t - window.origin[0]
    for n, at in enumerate(plant.rotations[:, 1].tolist()):
        plant.argument[at : at + 4] = window.base[k, 4 * n : 4 * n + 4]
    for j, at in plant.turned_outputs.tolist():
        is_read = window.use[k, j] not in (ABSENT, INVALID)
        reading = window.reading if is_read else np.nan_to_num(problem.linear.value)
        plant.argument[at : at + 3] = reading[k, j : j + 3]
    values = np.append(plant.knowns[nu:], window.base[min(k + 1, len(window.base) - 1)])
    plant.clock[:] += 1.0
    rates = np.append(plant.knowns[nu:], values[len(plant.knowns) - nu :]) != values
    return values.tolist(), rates.astype(float).tolist()


def _inputs_at(problem: Problem, times: Vector) -> Matrix:
    """Those that acted just before each time."""
    history = problem.inputs
    entries = history.time[: history.count].searchsorted(times) - 1
    if not history.looks_ahead:
        return history.value[entries]
    return np.array([_ramp(problem, entry, t)[0] for entry, t in zip(entries, times, strict=True)])


def _ramp(problem: Problem, entry: int, t: float) -> tuple[Vector, Vector]:
    """The inputs at t, which is in that row of their history, and their rates."""
    if not problem.inputs.looks_ahead:
        return problem.inputs.value[entry], problem.plant.input_rates
    bind(load_history, problem)(entry, t)
    return problem.plant.inputs.copy(), problem.plant.input_rates.copy()


def steps_of(problem: Problem, k: int) -> tuple[list[float], list[float]]:
    """The integrator's steps on interval k: each one's inputs and their rates, and the lengths."""
    window, history = problem.window, problem.inputs
    start, end = window.time[k : k + 2].tolist()
    if problem.plant.integrator == DISCRETE:
        held = _inputs_at(problem, np.array([(start + end) / 2]))[0].tolist()
        held += _hidden(problem, k, start)[0]
        return held + [0.0] * len(held), [1.0]
    times = history.time[: history.count]
    first, last = times.searchsorted(start, "right") - 1, times.searchsorted(end) - 1
    marks = history.value[first : last + 1]
    if history.looks_ahead:
        marks = np.hstack([marks, history.stamp[first : last + 1, history.hold != AFTER]])
    changes = (first + 1 + np.flatnonzero((marks[1:] != marks[:-1]).any(axis=1))).tolist()
    edges = itertools.pairwise([start, *times[changes].tolist(), end])
    inputs, lengths = [], []
    for entry, (begin, stop) in zip([first, *changes], edges, strict=True):
        count = step_count.py_func(stop - begin, window.max_step[k])  # type: ignore[attr-defined]
        (values, rates), length = _ramp(problem, entry, begin), (stop - begin) / count
        for step in range(count):
            hidden, paces = _hidden(problem, k, begin + step * length)
            inputs += (values + step * length * rates).tolist() + hidden + rates.tolist() + paces
        lengths += count * [length]
    return inputs, lengths


def noise_roots(problem: Problem, nodes: int) -> Stack:
    """Of the process noise on x after each node, over x. None follows the last."""
    roots = problem.window.noise_root[:nodes, :, : problem.plant.nx].copy()
    roots[-1] = 0
    return roots


def residuals(problem: Problem, nodes: slice) -> tuple[Matrix, Stack]:
    """Reading minus output at the iterate, and the matrices that make each node's residuals
    independent and of unit variance. Both are zero for a reading that is not used."""
    window, noise, sensors = problem.window, problem.noise, len(problem.noise.gate)
    use, sigma = window.use[nodes], window.sigma[nodes]
    is_used = ((use == USED) | (use == FRESH)) & (problem.linear.is_finite[nodes, :sensors] == 1)
    is_used &= sigma > 0
    errors = np.where(is_used, window.reading[nodes] - problem.linear.value[nodes, :sensors], 0)
    turned = (noise.is_angle == 1) & (np.abs(errors) > math.pi)
    errors[turned] = (errors[turned] + math.pi) % math.tau - math.pi
    whitening: Stack = np.eye(sensors)
    if noise.correlated:
        present = np.where(is_used[:, None] & is_used[..., None], noise.correlation, whitening)
        whitening = np.asarray(np.linalg.inv(np.linalg.cholesky(present)), float)
    return errors, whitening * (is_used / np.where(is_used, sigma, 1))[:, None]


def limit_weights(problem: Problem) -> tuple[Matrix, Matrix, Matrix]:
    """Each limited quantity, up to a constant, as a weighted sum of v, of the node's functions,
    and of the process noise on x."""
    limits, plant, sensors = problem.limits, problem.plant, len(problem.noise.gate)
    sizes = (plant.nv, problem.linear.value.shape[1], plant.nx)
    on_stage, on_functions, on_noise = (np.zeros((len(limits.kind), size)) for size in sizes)
    for row, (kind, index) in enumerate(zip(limits.kind, limits.index, strict=True)):
        if kind == ON_ERROR:
            on_functions[row, :sensors] = -limits.error_weights[index]
        else:
            {ON_STAGE: on_stage, ON_FUNCTION: on_functions}.get(kind, on_noise)[row, index] = 1
    return on_stage, on_functions, on_noise
