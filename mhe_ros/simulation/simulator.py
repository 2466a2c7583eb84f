"""A noisy run of a configured model, with its truth."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mhe_ros.assembly import prior_root
from mhe_ros.config.records import Config, Input, with_method
from mhe_ros.document.range import Range
from mhe_ros.errors import ConfigError, MheError, suggest
from mhe_ros.estimator.beginning import started
from mhe_ros.estimator.estimator import Estimator, inside_of
from mhe_ros.jit.views import Matrix, Vector
from mhe_ros.rotations import product, quaternion_of, vector_of
from mhe_ros.solver.readings import UNUSED_FACTOR
from mhe_ros.solver.records import TOO_STIFF
from mhe_ros.solver.shooting import NEW_SAMPLE

_INPUT_LASTS = (10, 40)  # samples
_REDRAWS = 100


class Simulator:
    """The model as the estimator's kernels evaluate it. A state is x, then p."""

    def __init__(self, config: Config, inputs: Vector) -> None:
        estimator = Estimator(config.model, with_method(config, "ekf", 0))
        self.algebraics = estimator.step(0.0, None, inputs).z.copy()
        self.config, self._solver = config, inside_of(estimator).solver
        self.problem, self.was_too_stiff = self._solver.problem, False
        self.rotations, self.time = self._solver.rotations, 0.0  # the model's own

    def advance(
        self, stage: Vector, inputs: Vector, span: float, max_step: float, end: Vector | None = None
    ) -> Vector:
        """From x, p and w. NaN where the model fails. `end` are the inputs stamped at the end."""
        self._load(stage, inputs, size=1)
        if end is not None:
            self.problem.sample.inputs[:] = np.nan
            times = np.array([-np.inf, 0.0, span])
            history = {
                "inputs.time": times,
                "inputs.value": np.array([inputs, inputs, end]),
                "inputs.stamp": np.outer(times, np.ones(len(inputs))),
            }
            self._solver.restore_inputs(history)
        self._solver.open_node(span, max_step)
        self._solver.linearise(NEW_SAMPLE)
        self.was_too_stiff |= bool(self.problem.flags & TOO_STIFF)
        window, ns = self.problem.window, self.problem.plant.ns
        (state,) = self.rotations.values(window.point[1:2, :ns], window.base[1:2])
        return state * math.nan if self.problem.linear.interval_failed[0] else state

    def process_root(self, span: float) -> Matrix:
        """Of the noise on x and p over the interval of the last `advance`."""
        root = self.problem.noise.process_root * math.sqrt(
            1 if self.config.model.discrete else span
        )
        root[: self.problem.plant.nx] = self.problem.window.noise_root[0]
        return root

    def observe(self, state: Vector, inputs: Vector) -> tuple[Vector, Matrix]:
        """The measured outputs, NaN where the model fails, and their Jacobian."""
        self._load(state, inputs, size=0)
        self._solver.linearise(NEW_SAMPLE)
        if self._solver.preview_readings:
            self.problem.sample.reading[:] = np.nan
            self._solver.preview_readings(0)
        linear, sensors = self.problem.linear, len(self.config.measurements)
        values = np.where(linear.is_finite[0], linear.value[0], np.nan)
        self.algebraics = values[len(values) - len(self.algebraics) :]
        return values[:sensors], linear.jacobian[0, :sensors].copy()

    def _load(self, stage: Vector, inputs: Vector, size: int) -> None:
        window = self.problem.window
        window.size, window.time[0], window.point[0] = size, 0.0, 0.0
        window.point[0, : len(stage)], window.algebraic[0] = stage, self.algebraics
        self.rotations.place(0, window.point[0])
        self.problem.sample.inputs[:], window.origin[0] = inputs, -self.time


@dataclass(frozen=True)
class Scenario:
    samples: int = 1000
    seed: int = 0
    inputs: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # lowest and highest
    start: Mapping[str, float] = field(default_factory=dict)  # in place of `initial`
    draws_start: bool = False


class Moment(NamedTuple):
    t: float
    inputs: Vector  # from t on
    readings: Vector
    truth: Vector  # x, p, z


def input_steps(config: Config, scenario: Scenario) -> Iterator[Vector]:
    """Each input jumps between random levels, by default within 10 % of its `initial`, or
    between 0 and 1."""
    given = _by_part(scenario.inputs, config, [u.name for u in config.inputs], "input")

    def usual(signal: Input) -> tuple[float, float]:
        if signal.constant is not None:
            return signal.constant, signal.constant
        return (0.9 * signal.initial, 1.1 * signal.initial) if signal.initial else (0.0, 1.0)

    ranges = np.array([given.get(u.name) or usual(u) for u in config.inputs]).reshape(-1, 2)
    random = np.random.default_rng([scenario.seed, 1])
    while True:
        levels = ranges[:, 0] + np.diff(ranges)[:, 0] * random.random(len(ranges))
        yield from [levels] * random.integers(*_INPUT_LASTS)


def period_of(config: Config) -> float:
    paces = [m.every for m in config.measurements if m.every]
    if not (config.period or config.model.discrete or paces):
        raise ConfigError(f"{config.origin}: period: missing; without a log it is needed")
    return config.period or min(paces, default=1.0)


def simulate(config: Config, scenario: Scenario) -> Iterator[Moment]:
    period, random = period_of(config), np.random.default_rng(scenario.seed)
    names, steps = [v.name for v in config.estimated], input_steps(config, scenario)
    start = _by_part(scenario.start, config, names, "estimated state or parameter")

    def draw(root: Matrix, ranges: list[Range], mean: Vector | float = 0.0) -> Vector:
        lower, upper = [r.min for r in ranges], [r.max for r in ranges]
        for _ in range(_REDRAWS):
            values = mean + root @ random.standard_normal(root.shape[1])
            if ((lower <= values) & (values <= upper)).all():
                break
        return np.asarray(np.clip(values, lower, upper))

    bounds, state = (
        [v.bounds for v in config.estimated],
        np.array([v.initial for v in config.estimated]),
    )
    upcoming = next(steps)
    held = np.array(
        [upcoming[j] if u.initial is None else u.initial for j, u in enumerate(config.inputs)]
    )
    simulator = Simulator(config, held)
    noise, moved = simulator.problem.noise, simulator.rotations.moved
    state = started(state, simulator.problem, config, math.inf)
    drawn, turns = (
        draw(prior_root(config) * scenario.draws_start, bounds, state),
        simulator.rotations.places,
    )
    drawn[turns] = moved(state, drawn - state)[turns]
    state = np.array([start.get(n, value) for n, value in zip(names, drawn, strict=True)])
    looks_ahead = np.array([u.hold != "after" for u in config.inputs], bool)
    lasting = np.array([m.correlation_time for m in config.measurements])
    kept = np.exp(-period / lasting.clip(1e-300))  # of an error, from one sample to the next
    low, high = np.array([(m.saturates.min, m.saturates.max) for m in config.measurements]).T
    errors = np.zeros(len(lasting))
    sensor_root = noise.sensor_std[:, None] * np.linalg.cholesky(noise.correlation)
    for k in range(scenario.samples):
        simulator.time = k * period
        outputs, _ = simulator.observe(state, np.where(looks_ahead, upcoming, held))
        truth = np.concatenate([state, simulator.algebraics])
        if not np.isfinite(truth).all() or not np.isfinite(outputs).all():
            advice = (
                "it is too stiff for rk4, so use `integrator: {method: radau}`"
                if simulator.was_too_stiff
                else "try another --input, or bound the states to where it is defined"
            )
            raise MheError(f"the model has no finite value at t = {k * period:g}; {advice}")
        fresh = np.sqrt(1 - kept**2)[:, None] if k else 1.0
        error_bounds = [m.error_bounds for m in config.measurements]
        errors = draw(fresh * sensor_root, error_bounds, kept * errors)
        factors = np.abs(simulator.problem.sample.std_factor)
        own = errors * np.where(factors < UNUSED_FACTOR, factors, 0)
        readings = np.clip(outputs + own, low, high)
        for j in simulator.problem.plant.turned_outputs[:, 0].tolist():
            error, output = (quaternion_of(part[j : j + 3].tolist()) for part in (own, outputs))
            readings[j : j + 3] = vector_of(product(error, output))
        yield Moment(k * period, upcoming, readings, truth)
        held, upcoming = upcoming, next(steps)
        stage = np.concatenate(
            [state, draw(noise.disturbance_root, [w.bounds for w in config.disturbances])]
        )
        state = simulator.advance(stage, held, period, period / config.substeps, upcoming)
        shock = draw(simulator.process_root(period), [v.noise_bounds for v in config.estimated])
        state = moved(state, shock)
        state = np.clip(state, [b.min for b in bounds], [b.max for b in bounds])


def _by_part(
    given: Mapping[str, Any], config: Config, names: list[str], kind: str
) -> dict[str, Any]:
    """A whole vector's value holds for each part that has none of its own."""
    wholes = {n: g.parts for n, g in config.model.groups.items() if set(g.parts) <= set(names)}
    for name in given:
        if name not in names and name not in wholes:
            raise ConfigError(f"there is no {kind} '{name}'; {suggest(name, [*names, *wholes])}")
    return {part: given[n] for n in wholes if n in given for part in wholes[n]} | dict(given)
