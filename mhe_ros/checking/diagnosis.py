"""What the measurements can determine, and whether the integrator is fine enough."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mhe_ros.checking.observability import BlindSpot, Sensitivity
from mhe_ros.config.records import Config, Variable, with_method
from mhe_ros.errors import DataError, ModelError
from mhe_ros.estimator.estimator import Estimator, inside_of
from mhe_ros.estimator.step_grid import steps_of
from mhe_ros.jit.views import Vector
from mhe_ros.logs.recording import Recording
from mhe_ros.logs.runs import Run, run_of
from mhe_ros.simulation.simulator import Scenario, Simulator, input_steps
from mhe_ros.solver.records import TOO_STIFF

_SAMPLES, _MOST_LOGGED = 300, 5000
_ORDERS = {"rk4": 4, "midpoint": 2, "implicit_euler": 1, "radau": 5}
_ACCURACY_CHECKS = 60
# The integrator's error over one interval may be this share of the noise that hides it.
_HARMLESS = 0.3


@dataclass
class Diagnosis:
    samples: int = 0
    sources: dict[str, tuple[int, float]] = field(default_factory=dict)  # values, and their rate
    stds: dict[str, float] = field(default_factory=dict)  # that a filter would have at the end
    blind_spots: list[BlindSpot] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def check(config: Config, logs: Sequence[Path] = ()) -> Diagnosis:
    """The model runs without noise from near its prior, under the log's inputs or random steps."""
    Estimator(config.model, config)
    diagnosis = Diagnosis()
    run = _logged_run(config, logs, diagnosis) if logs else _invented_run(config, diagnosis)
    near_prior = _nudged(config)
    estimator = Estimator(config.model, with_method(near_prior, "ekf", 0))
    inside = inside_of(estimator)
    problem, sensors = inside.solver.problem, len(config.measurements)
    sensitivity = Sensitivity(config, np.array([v.initial for v in near_prior.estimated]))
    intervals, is_stiff, last = [], False, None
    inputs = np.array([u.initial or 0.0 for u in config.inputs])
    for t, given, readings in _with_regular_steps(run, config):
        if last is None:
            origin = t
            inputs = np.where(np.isnan(given), inputs, given)
        estimator.prepare(t, inputs)
        if not inside.has_prepared_sample:  # The first sample, or one after a long gap.
            estimator.step(t, None, inputs)
        node, is_stiff = problem.last, is_stiff or bool(problem.flags & TOO_STIFF)
        if problem.linear.node_failed[node] or (last and problem.linear.interval_failed[0]):
            _note_failure(config, diagnosis, t - origin)
            break
        if last:
            sensitivity.advance(problem.linear.transition[0])
            intervals.append((last.values[: problem.plant.ns], inputs, t - last.t, last.stds))
        is_read = ~np.isnan(readings)
        sensitivity.observe(
            problem.linear.jacobian[node, :sensors][is_read], problem.noise.sensor_std[is_read]
        )
        # Readings that equal their predictions shrink the covariance, and keep the trajectory.
        perfect = np.where(is_read, problem.linear.value[node, :sensors], np.nan)
        last = estimator.insert(t, perfect) if estimator.time == t else estimator.estimate(perfect)
        last = last or inside.last
        inputs, diagnosis.samples = (
            np.where(np.isnan(given), inputs, given),
            diagnosis.samples + bool(is_read.any()),
        )
        if not sensitivity.has_room and diagnosis.samples > 2 * len(config.estimated):
            break
    assert last
    diagnosis.stds = {v.name: last.std(v.name) for v in config.estimated}
    diagnosis.blind_spots = sensitivity.blind_spots()
    if is_stiff or (intervals and not config.model.discrete):
        diagnosis.warnings += _step_warnings(config, intervals, is_stiff)
    levels = [v.noise for v in config.states] + [u.noise for u in config.inputs]
    if not any(levels) and not any(w.std for w in config.disturbances):
        diagnosis.warnings.append("No state has `noise`, so the model is trusted to be exact.")
    return diagnosis


def _note_failure(config: Config, diagnosis: Diagnosis, elapsed: float) -> None:
    if not diagnosis.samples:
        raise ModelError(
            f"model '{config.model.name}' or its derivatives are not finite at the initial values"
        )
    diagnosis.warnings.append(
        f"Left to itself, the model has no finite value after {elapsed:g} s, where this check ends."
    )


def _nudged(config: Config) -> Config:
    """Off the prior's round numbers, at which sensitivities vanish or agree by accident."""
    random = np.random.default_rng(0)

    def nudge(v: Variable) -> Variable:
        step = min(v.std, abs(v.initial) or v.std, v.bounds.max - v.bounds.min) * random.uniform(
            0.01, 0.03
        )
        return replace(v, initial=v.initial + (step if v.initial + step <= v.bounds.max else -step))

    return replace(
        config, states=[*map(nudge, config.states)], parameters=[*map(nudge, config.parameters)]
    )


def _invented_run(config: Config, diagnosis: Diagnosis) -> Run:
    if not config.period and not config.model.discrete:
        diagnosis.warnings.append(
            "There is no `period` and no log, so samples are taken 1 s apart."
        )
    inputs = np.array(list(itertools.islice(input_steps(config, Scenario()), _SAMPLES)))
    readings = np.zeros((_SAMPLES, len(config.measurements)))
    times = (config.period or 1.0) * np.arange(_SAMPLES, dtype=float)
    return Run(times, inputs, readings, readings * np.nan)


def _logged_run(config: Config, logs: Sequence[Path], diagnosis: Diagnosis) -> Run:
    recording = Recording(logs, config)
    run = run_of(recording.messages(), config, _MOST_LOGGED)
    unseen = recording.unseen()
    if not run.is_sample.any():
        raise DataError(
            "\n".join(f"'{name}' never has a value: {why}" for name, why in unseen.items())
        )
    diagnosis.warnings += [f"'{name}' has no value: {why}." for name, why in unseen.items()]
    for signal, values in zip(config.signals, np.hstack(run[1:3]).T, strict=True):
        times = run.t[~np.isnan(values)]
        if not len(times) and (signal.constant is not None or signal.name not in unseen):
            continue
        diagnosis.sources[signal.name] = (
            len(times),
            (len(times) - 1) / np.ptp(times) if len(times) > 1 else math.nan,
        )
    steps = np.diff(run.t[run.is_sample])
    if config.period and steps.size and not 1 / 3 < steps.mean() / config.period < 3:
        diagnosis.warnings.append(
            f"Samples are {steps.mean():.3g} s apart on average, "
            f"and `period` is {config.period:g} s."
        )
    return run


def _with_regular_steps(run: Run, config: Config) -> Iterator[tuple[float, Vector, Vector]]:
    """A discrete model's rows are merged into the estimator's steps, and no step is left out."""
    if not (config.model.discrete and config.period):
        yield from zip(run.t.tolist(), run.inputs, run.readings, strict=True)
        return
    steps = np.array(steps_of(run.t.tolist(), run.is_sample.tolist(), config.period))
    for k in range(int(min(steps[-1], _MOST_LOGGED)) + 1):
        rows = slice(*steps.searchsorted([k, k + 1]))
        inputs, readings = (_last_values(part[rows]) for part in run[1:3])
        yield k * config.period, inputs, readings


def _last_values(rows: NDArray[Any]) -> Vector:
    last = np.full(rows.shape[1], np.nan)
    for row in rows:
        np.copyto(last, row, where=~np.isnan(row))
    return last


def _step_warnings(
    config: Config, intervals: Sequence[tuple[Vector, Vector, float, Vector]], is_stiff: bool
) -> list[str]:
    if is_stiff:
        return [
            "The integrator's step is too long: the model is too stiff for "
            f"{config.integrator} with "
            f"{config.substeps} substeps. Use `integrator: {{method: radau}}`, or more `substeps`."
        ]
    simulator, nx, worst = Simulator(config, intervals[0][1]), len(config.states), (0.0, 0)
    spread = np.unique(np.geomspace(1, len(intervals), _ACCURACY_CHECKS).astype(int) - 1)
    for state, inputs, span, _ in (intervals[k] for k in spread):
        step = (config.period or span) / config.substeps
        coarse, fine = (
            simulator.advance(state, inputs, span, h) for h in (step, min(step, span) / 8)
        )
        noise = np.array([v.noise for v in config.states]) * math.sqrt(span)
        if any(u.noise for u in config.inputs):
            noise = np.linalg.norm(simulator.process_root(span)[:nx], axis=1)
        hidden = np.maximum(
            np.maximum(noise, 0.1 * intervals[-1][3][:nx]), 1e-8 * np.abs(fine[:nx]) + 1e-300
        )
        ratios = np.nan_to_num(np.abs(simulator.rotations.change(fine, coarse))[:nx] / hidden)
        worst = max(worst, (float(ratios.max()), int(ratios.argmax())))
    if worst[0] <= _HARMLESS:
        return []
    enough = math.ceil(
        1.2 * config.substeps * (worst[0] / _HARMLESS) ** (1 / _ORDERS[config.integrator])
    )
    advice = (
        f"Set `substeps: {enough}`"
        if enough <= 100
        else "Use `method: radau`, with more `substeps`,"
    )
    return [
        f"The integrator's step is too long: its error in {config.states[worst[1]].name} is "
        f"{worst[0]:.2g} times that state's noise over one sample. {advice} under `integrator`."
    ]
