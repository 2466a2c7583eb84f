"""Turns a configuration into the solver's problem."""

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca
import numpy as np

from mhe_ros.config.covariances import correlation_of
from mhe_ros.config.records import Config
from mhe_ros.declaration.domain import Domain, confined
from mhe_ros.declaration.quantities import stack
from mhe_ros.declaration.user_model import Model
from mhe_ros.document.range import Range
from mhe_ros.errors import ConfigError
from mhe_ros.integration.compiler import compile_plant
from mhe_ros.jit.lanes import padded, zeros
from mhe_ros.jit.views import Matrix
from mhe_ros.solver import records
from mhe_ros.solver.allocate import allocate, constant_inputs
from mhe_ros.solver.records import ON_ERROR, ON_FUNCTION, ON_NOISE, ON_STAGE, Limits, Noise, Problem

MOST_VARIABLES = 1000
MOST_WINDOW_BYTES = 2 << 30
_LOSSES = {"quadratic": records.QUADRATIC, "huber": records.HUBER, "cauchy": records.CAUCHY}
_HOLDS = {"after": records.AFTER, "before": records.BEFORE, "linear": records.LINEAR}
_MARGIN = 1e-9  # of a variable's usual size
# A limit may have been rounded to a message's float32.
_SATURATION_ROUNDING = 1e-7


class Limit(NamedTuple):
    """One inequality of a node. `label` and "min" or "max" make its name in a status."""

    label: str
    kind: int
    index: int  # type: ignore[assignment]
    range: Range
    needs_interval: bool = False


def assemble(config: Config) -> Problem:
    _check_size(config)
    model, measured = evaluated_model(config), [m.name for m in config.measurements]
    typical = [
        max(abs(v.initial), v.std, v.noise) or 1.0 for v in config.states + config.algebraics
    ]
    has_input_noise = any(u.noise is not None for u in config.inputs)
    plant = compile_plant(
        model, config.fixed, measured, config.integrator, np.array(typical), has_input_noise
    )
    plant.has_ramps = int(any(u.hold == "linear" for u in config.inputs) or len(plant.clock))
    # An angle with bounds stays between them, wherever they are.
    wraps = [
        s.angle and not v.bounds.is_limited
        for s, v in zip(model.states, config.states, strict=True)
    ]
    problem = allocate(
        plant,
        noise_of(config),
        _limit_table(config),
        config.method.horizon,
        inputs=constant_inputs(
            np.array([u.initial or 0.0 for u in config.inputs]),
            np.array([_HOLDS[u.hold] for u in config.inputs], int),
        ),
        wraps=np.array(wraps + [False] * len(config.parameters)),
    )
    problem.refines_steps = int(config.refines_steps)
    problem.is_guarded = int(config.method.safeguards)
    return problem


def evaluated_model(config: Config) -> Model:
    """The model as the solvers see it."""
    values = {v.name: v.initial for v in config.estimated + config.algebraics + config.disturbances}
    values |= {u.name: u.initial or 1.0 for u in config.inputs} | config.fixed
    return confined(config.model, _domains(config), values)


def _domains(config: Config) -> dict[str, Domain]:
    domains = {}
    for v in config.estimated:
        if config.method.safeguards and v.bounds.is_limited:
            size = max(abs(v.initial), v.std, v.noise) or 1.0
            margin = _MARGIN * min(size, v.bounds.max - v.bounds.min)
            domains[v.name] = Domain(v.bounds.min, v.bounds.max, margin)
    return domains


def _check_size(config: Config) -> None:
    width = len(config.estimated) + len(config.disturbances)
    functions = len(config.measurements) + len(config.model.constraints) + len(config.algebraics)
    if max(width, functions) > MOST_VARIABLES:
        raise ConfigError(
            f"{config.origin}: the model has {width} states, estimated parameters and "
            f"disturbances, and {functions} outputs, constraints and algebraic states; "
            f"{MOST_VARIABLES} of "
            "either are the most"
        )
    node_bytes = 8 * padded(width) * (3 * width + 2 * functions + 80)
    if node_bytes * config.method.horizon > MOST_WINDOW_BYTES:
        raise ConfigError(
            f"{config.origin}: horizon: the window would take more than 2 GB; for this model "
            f"{MOST_WINDOW_BYTES // node_bytes} is the most"
        )


def root_of(stds: Sequence[float], covariance: Matrix | None) -> Matrix:
    """A lower triangular root: `stds`, with the correlation of `covariance` among the first."""
    root = np.eye(len(stds))
    if covariance is not None:
        values, vectors = np.linalg.eigh(correlation_of(covariance))
        values[values < 1e-14] = 0
        size = len(covariance)
        root[:size, :size] = np.transpose(np.linalg.qr((vectors * np.sqrt(values)).T, mode="r"))
    return np.array(stds)[:, None] * root


def prior_root(config: Config) -> Matrix:
    return root_of([v.std for v in config.estimated], config.covariances.get("initial"))


def noise_of(config: Config) -> Noise:
    ns, nw, sensors = len(config.estimated), len(config.disturbances), config.measurements
    matrices, width = config.covariances, padded(ns + nw)
    process_root, disturbance_root = zeros(ns, width), zeros(nw, width)
    process_root[:, :ns] = root_of([v.noise for v in config.estimated], matrices.get("process"))
    disturbance_root[:, ns : ns + nw] = root_of(
        [w.std for w in config.disturbances], matrices.get("disturbance")
    )
    correlation = correlation_of(matrices.get("measurement", np.eye(len(sensors))))
    angles = {output.name for output in config.model.outputs if output.angle}
    nx, density = len(config.states), zeros(len(config.states), padded(len(config.states)))
    density[:, :nx] = process_root[:nx] @ process_root[:nx].T
    is_propagated = config.process_noise == "propagated" and not config.model.discrete
    stays_apart = [v.noise_bounds.is_limited for v in config.states]
    limits = np.array([(m.saturates.min, m.saturates.max) for m in sensors])
    return Noise(
        process_root=process_root,
        is_carried=int(
            (is_propagated and density.any() and not all(stays_apart))
            or any(u.noise for u in config.inputs)
        ),
        carried=density * is_propagated,
        added=density * (not is_propagated),
        stays_apart=stays_apart,
        input_variance=[(u.noise or 0.0) ** 2 for u in config.inputs],
        disturbance_root=disturbance_root,
        fallback_std=[max(v.std, v.noise) for v in config.states],
        sensor_std=[m.std for m in sensors],
        correlated=int(np.count_nonzero(correlation) > len(sensors)),
        correlation=correlation,
        is_angle=[m.name in angles for m in sensors],
        loss=[_LOSSES[m.loss] for m in sensors],
        loss_scale=[m.loss_scale for m in sensors],
        gate=[m.gate for m in sensors],
        correlation_time=[m.correlation_time for m in sensors],
        saturates=limits * (1 + _SATURATION_ROUNDING * np.sign(limits) * [1, -1]),
    )


def limits_of(config: Config) -> list[Limit]:
    model, ny = config.model, len(config.measurements)
    first_z, disturbances = ny + len(model.constraints), stack(model.disturbances)
    variables = config.estimated + config.disturbances
    limits = [Limit(f"{v.name} ", ON_STAGE, i, v.bounds) for i, v in enumerate(variables)]
    limits += [
        Limit(f"{z.name} ", ON_FUNCTION, first_z + i, z.bounds)
        for i, z in enumerate(config.algebraics)
    ]
    limits += [
        Limit(
            f"{c.name} ",
            ON_FUNCTION,
            ny + i,
            Range(c.min, c.max),
            ca.depends_on(c.expression, disturbances),
        )
        for i, c in enumerate(model.constraints)
    ]
    limits += [
        Limit(f"{v.name} noise_", ON_NOISE, i, v.noise_bounds) for i, v in enumerate(config.states)
    ]
    limits += [
        Limit(f"{m.name} error_", ON_ERROR, i, m.error_bounds)
        for i, m in enumerate(config.measurements)
    ]
    measured = {m.name for m in config.measurements}
    limits += [
        Limit(f"{c.name} ", ON_ERROR, ny + i, Range(c.min, c.max))
        for i, c in enumerate(model.error_constraints)
        if all(name in measured for name, weight in c.weights.items() if weight)
    ]
    return [limit for limit in limits if limit.range.is_limited]


def _limit_table(config: Config) -> Limits:
    limits, sensors = limits_of(config), config.measurements
    sums = [[c.weights.get(m.name, 0.0) for m in sensors] for c in config.model.error_constraints]
    domains, free = _domains(config), Domain(-np.inf, np.inf, 0.0)
    return Limits(
        domain=[domains.get(v.name, free).inner for v in config.estimated],
        bounds=[(v.bounds.min, v.bounds.max) for v in config.estimated],
        is_confined=int(bool(domains)),
        kind=[limit.kind for limit in limits],
        index=[limit.index for limit in limits],
        lower=[limit.range.min for limit in limits],
        upper=[limit.range.max for limit in limits],
        needs_interval=[limit.needs_interval for limit in limits],
        error_weights=np.vstack([np.eye(len(sensors)), *sums]),
    )
