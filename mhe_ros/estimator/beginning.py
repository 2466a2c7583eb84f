"""What must be found before the first sample: the inputs until then, the states that start from
them, and consistent z."""

import math

import casadi as ca
import numpy as np

from mhe_ros.config.records import Config
from mhe_ros.declaration.quantities import stack
from mhe_ros.declaration.user_model import hidden_of
from mhe_ros.integration.algebraic_start import consistent_algebraics
from mhe_ros.jit.views import Vector
from mhe_ros.solver.records import LARGEST, Problem


def algebraics_need_inputs(config: Config) -> bool:
    """Whether they depend on one that has no `initial`."""
    unset = [
        q for q, u in zip(config.model.inputs, config.inputs, strict=True) if u.initial is None
    ]
    return bool(ca.depends_on(stack(config.model.equations), stack(unset)))


def inputs_to_start(config: Config) -> list[int]:
    """The places of those that a state starts from, and that have no `initial`."""
    starts = ca.vertcat(*(config.model.starts[v.name] for v in config.states if v.is_started))
    pairs = enumerate(zip(config.model.inputs, config.inputs, strict=True))
    return [
        j for j, (q, u) in pairs if u.initial is None and ca.depends_on(ca.SX(starts), q.expression)
    ]


def started(
    mean: Vector, problem: Problem, config: Config, t: float, is_first: bool = False
) -> Vector:
    """With the values that the model's `start` gives for the inputs at t. The first time, a value
    that was set before then stays."""
    if not (places := [i for i, v in enumerate(config.states) if v.is_started]):
        return mean
    model, history, given = config.model, problem.inputs, problem.sample.inputs
    held = history.value[int(history.time[: history.count].searchsorted(t, "right")) - 1]
    values = {v.name: value for v, value in zip(config.estimated, mean, strict=True)} | config.fixed
    symbols, hidden = model.parameters + model.inputs, hidden_of(model)
    starts = ca.vertcat(*(model.starts[config.states[i].name] for i in places))
    found = ca.Function("start", [stack(symbols + hidden)], [starts])(
        [values[p.name] for p in model.parameters]
        + np.where(np.abs(given) < LARGEST, given, held).tolist()
        + [h.default for h in hidden]
    )
    mean = mean.copy()
    was_set = {i for i in places if is_first and mean[i]}
    for _, parts in config.groups.values():
        was_set |= set(parts) if was_set.intersection(parts) else set()
    for i, value in zip(places, found.full().ravel().tolist(), strict=True):
        if abs(value) < LARGEST and i not in was_set:
            mean[i] = value
    return mean


def first_algebraics(problem: Problem, config: Config, t: float) -> tuple[float, ...]:
    """Consistent with the prior, and with the inputs at t."""
    if not config.algebraics:
        return ()
    plant, history, given = problem.plant, problem.inputs, problem.sample.inputs
    held = history.value[max(int(history.time[: history.count].searchsorted(t)) - 1, 0)]
    plant.inputs[:] = np.where(np.isfinite(given), given, held)
    plant.argument[: plant.ns] = [v.initial for v in config.estimated]
    values = {v.name: v.initial for v in config.estimated} | config.fixed
    values |= {u.name: value for u, value in zip(config.inputs, plant.inputs, strict=True)}
    guess, lower, upper = np.array(
        [(z.initial, z.bounds.min, z.bounds.max) for z in config.algebraics]
    ).T
    return tuple(consistent_algebraics(config.model, plant, values, guess, (lower, upper)).tolist())


def scale_algebraics(problem: Problem, config: Config, first: tuple[float, ...]) -> None:
    for i, (value, z) in enumerate(zip(first, config.algebraics, strict=False)):
        problem.plant.algebraic.typical[i] = abs(value) or abs(z.initial) or 1.0


def extend_inputs_back(problem: Problem, config: Config) -> None:
    """The prior holds at the first input. The outputs there see the earliest value of each input,
    unless the configuration says what came before."""
    history = problem.inputs
    for j, signal in enumerate(config.inputs):
        first = int(np.argmax(history.stamp[: history.count, j] > -math.inf))
        if signal.initial is None:
            history.value[:first, j] = history.value[first, j]
