"""The sections that describe the model's variables and sensors."""

import math
from collections.abc import Mapping
from dataclasses import replace

from mhe_ros.config.mounts import PLACING_KEYS, Mount
from mhe_ros.config.records import Input, Measurement, Source, Variable
from mhe_ros.config.source_keys import parse_source
from mhe_ros.config.wholes import Part
from mhe_ros.declaration.groups import Group
from mhe_ros.declaration.quantities import names_of
from mhe_ros.declaration.user_model import Model
from mhe_ros.document.range import Range
from mhe_ros.document.section import Section

# Either scale costs 5 % of the efficiency of least squares on Gaussian noise.
LOSS_SCALES = {"quadratic": 1.0, "huber": 1.345, "cauchy": 2.385}
# Without a gate of the user's, only absurd readings are set aside, such as a sensor's error code.
DEFAULT_GATE = 1000.0
SENSORS = ("gyro", "accelerometer")
_SOURCE_KEYS = (
    *("column", "topic", "field", "where", "scale", "offset", "delay", "stamp", "valid", "qos"),
    *("optional", "geodetic", "std_column", "std_field", "variance_field"),
    *PLACING_KEYS,
)
HOLDS = ("after", "before", "linear")


def parse_states(top: Section, model: Model, std_is_optional: bool) -> list[Variable]:
    states, section, turns = [], _section(top, "states", model), _rotation_parts(model.groups)
    for state in model.states:
        entry = section.section(state.name, "{initial: 1.0, std: 0.5, noise: 0.01}")
        is_started = state.name in model.starts and not entry.has("initial")
        if not (is_started or state.name in turns):
            entry.require("initial", "the best guess of the state at the start")
        noise_bounds = entry.range("noise_min", "noise_max")
        variable = _estimated(entry, state.name, 0.0, std_is_optional, noise_bounds)
        states.append(replace(variable, is_started=is_started))
        bounds = states[-1].bounds
        if state.angle and math.isclose(bounds.max - bounds.min, math.tau, rel_tol=0.02):
            entry.fault(
                "max",
                "bounds a turn apart would stop this angle from turning on, and it wraps without "
                "them; for real end stops, declare the state without `angle=True`",
            )
    return states


def parse_parameters(
    top: Section, model: Model, std_is_optional: bool
) -> tuple[list[Variable], dict[str, float]]:
    """The estimated parameters, and the values of the fixed ones."""
    estimated, fixed, section = [], {}, _section(top, "parameters", model)
    for parameter in model.parameters:
        name, default = parameter.name, parameter.default
        if default is None:
            section.require(name, "a number to fix it, or {initial: ..., std: ...} to estimate it")
        if not hasattr(section.raw(name), "keys"):
            fixed[name] = section.number(name, default or 0.0)
            continue
        entry = section.section(name)
        if default is None:
            entry.require("initial", "the best guess of the parameter")
        estimated.append(_estimated(entry, name, default or 0.0, std_is_optional, Range()))
    for group in model.groups.values():
        if group.is_rotation and 0 < len(fixed.keys() & group.parts) < 3:
            section.fault(group.name, "a rotation is estimated whole; a part can have `std: 0`")
    return estimated, fixed


def _section(top: Section, key: str, model: Model) -> Section:
    section, is_measured = top.section(key), key == "measurements"
    declared = names_of(model.outputs if is_measured else getattr(model, key))
    groups = model.output_groups if is_measured else model.groups
    section.allow(name for name, group in groups.items() if group.parts[0] in declared)
    return section


def _rotation_parts(groups: Mapping[str, Group]) -> set[str]:
    return {part for group in groups.values() if group.is_rotation for part in group.parts}


def _estimated(
    entry: Section, name: str, default: float, std_is_optional: bool, noise_bounds: Range
) -> Variable:
    if not std_is_optional:
        entry.require("std", "the standard deviation of the initial guess")
    if isinstance(entry.data, Part) and entry.data.group.is_rotation:
        for key in {"min", "max", "noise_min", "noise_max"} & entry.data.keys():
            entry.fault(key, "a rotation has no bounds; limit it with a constraint in the model")
    return Variable(
        name,
        initial=entry.number("initial", default),
        std=entry.number("std", math.nan, least=0),
        noise=entry.number("noise", math.nan, least=0),
        bounds=entry.range("min", "max"),
        noise_bounds=noise_bounds,
    )


def parse_algebraics(top: Section, model: Model) -> list[Variable]:
    algebraics, section = [], _section(top, "algebraics", model)
    for name in names_of(model.algebraics):
        entry = section.section(name, "{initial: 1.0, min: 0}")
        bounds = entry.range("min", "max")
        initial = entry.number("initial", min(max(0.0, bounds.min), bounds.max))
        algebraics.append(Variable(name, initial, bounds=bounds))
    return algebraics


def parse_disturbances(top: Section, model: Model, std_is_optional: bool) -> list[Variable]:
    disturbances, section = [], _section(top, "disturbances", model)
    for name in names_of(model.disturbances):
        entry = section.section(name, "{std: 0.1}")
        if not std_is_optional:
            entry.require("std", "the disturbance's standard deviation")
        std = entry.number("std", math.nan, least=0)
        disturbances.append(Variable(name, std=std, bounds=entry.range("min", "max")))
    return disturbances


def _lever_arms(top: Section, model: Model, measurements: list[Measurement]) -> dict[str, Input]:
    """Their inputs. One from /tf_static comes with the first reading, and holds for that too."""
    placings = {m.source.group.name: m.source.placing for m in measurements if m.source.group}
    fixes = {m.source.group.name for m in measurements if m.source.is_geodetic and m.source.group}
    for name in sorted(fixes - model.lever_arms.keys()):
        if (placing := placings[name]) and placing.mount != Mount():
            top.fault(
                "measurements", f"'{name}' has a `mount`, and the model no lever_arm() for it"
            )
    inputs = {}
    for output, name in model.lever_arms.items():
        placing = placings.get(output)
        mount = placing.mount if placing else Mount()
        for part, value in zip(model.groups[name].parts, (mount or Mount()).xyz, strict=True):
            hold = "after" if mount else "before"
            inputs[part] = Input(part, value, Source(part), hold=hold, constant=value)
    return inputs


def _constant(entry: Section) -> float | None:
    if not entry.has("constant"):
        return None
    for key in filter(entry.has, _SOURCE_KEYS):
        entry.fault(key, "a `constant` has no source")
    return entry.number("constant", 0.0)


def parse_inputs(top: Section, model: Model, measurements: list[Measurement]) -> list[Input]:
    inputs, section = [], _section(top, "inputs", model)
    lever_arms = _lever_arms(top, model, measurements)
    for name in names_of(model.inputs):
        if name in lever_arms:
            inputs.append(lever_arms[name])
            continue
        entry = section.section(name, "{topic: /pump, field: data}")
        initial = entry.number("initial", 0.0) if entry.has("initial") else None
        if (constant := _constant(entry)) is not None:
            if initial is not None:
                entry.fault("initial", "give either this or `constant`")
            initial = constant
        noise = entry.number("noise", 0.0, least=0) if entry.has("noise") else None
        hold = entry.choice("hold", HOLDS, "after")
        timeout = entry.number("timeout", 1.0, positive=True, infinite=True)
        fallback = entry.number("fallback", initial or 0.0)
        if entry.has("fallback") and not (entry.has("timeout") and timeout < math.inf):
            entry.fault("fallback", "needs a `timeout`: the silent seconds after which it acts")
        if entry.has("timeout") and timeout < math.inf and hold != "after":
            entry.fault("timeout", f"with `hold: {hold}`, the next value says what acted meanwhile")
        limit, source = timeout if entry.has("timeout") else None, parse_source(entry, name, ())
        if source.is_optional and initial is None:
            entry.fault("optional", "needs an `initial`, which holds if the input never comes")
        sensor = entry.choice("sensor", SENSORS, "")
        if sensor and not (source.group and len(source.group.parts) == 3):
            entry.fault("sensor", "is for a vector of three parts")
        inputs.append(Input(name, initial, source, noise, hold, limit, fallback, sensor, constant))
    return inputs


def parse_measurements(top: Section, model: Model, std_is_optional: bool) -> list[Measurement]:
    measurements, section = [], _section(top, "measurements", model)
    section.allow(names_of(model.outputs))
    if not top.raw("measurements"):
        outputs = ", ".join(names_of(model.outputs)) or "none"
        top.fault("measurements", f"missing; list at least one output (the model has {outputs})")
    for name in names_of(model.outputs):
        if name not in section.data:
            continue
        entry = section.section(name, "{std: 0.02}")
        if not std_is_optional:
            entry.require("std", "the sensor's standard deviation")
        loss = entry.choice("loss", list(LOSS_SCALES), "quadratic")
        if entry.has("loss_scale") and not entry.has("loss"):
            entry.fault("loss_scale", "needs `loss: huber` or `loss: cauchy`")
        measurements.append(
            Measurement(
                name,
                std=entry.number("std", math.nan, least=0),
                source=parse_source(entry, name, ("std_column", "std_field", "variance_field")),
                error_bounds=entry.range("error_min", "error_max"),
                loss=loss,
                loss_scale=entry.number("loss_scale", LOSS_SCALES[loss], positive=True),
                gate=entry.number("gate", DEFAULT_GATE, positive=True, infinite=True),
                correlation_time=entry.number("correlation_time", 0.0, least=0),
                saturates=_saturation(entry, model, name),
                constant=_constant(entry),
                every=entry.number("every", 0.0, least=0),
            )
        )
    listed = {m.name for m in measurements}
    for group in model.output_groups.values():
        if group.is_rotation and 0 < len(listed & set(group.parts)) < 3:
            section.fault(group.name, "a rotation is read whole, so list it under this name")
    return measurements


def _saturation(entry: Section, model: Model, name: str) -> Range:
    limits = entry.limits("saturates")
    if not limits.is_limited:
        return limits
    if any(output.angle for output in model.outputs if output.name == name):
        entry.fault("saturates", "an angle that wraps has no limits; declare it without `angle`")
    is_bounded = any(c.weights.get(name) for c in model.error_constraints)
    if is_bounded or entry.has("error_min") or entry.has("error_max"):
        entry.fault("saturates", "a saturated reading's error has no bound, so give only one")
    return limits
