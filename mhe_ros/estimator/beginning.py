"""What must be found before the first sample: the inputs until then, and consistent z."""

import math

import casadi as ca
import numpy as np

from mhe_ros.config.records import Config
from mhe_ros.declaration.user_model import stack
from mhe_ros.integration.algebraic_start import consistent_algebraics
from mhe_ros.solver.records import Problem


def algebraics_need_inputs(config: Config) -> bool:
    """Whether they depend on one that has no `initial`."""
    unset = [
        q for q, u in zip(config.model.inputs, config.inputs, strict=True) if u.initial is None
    ]
    return bool(ca.depends_on(stack(config.model.equations), stack(unset)))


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
