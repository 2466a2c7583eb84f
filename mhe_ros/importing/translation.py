"""One filter of a parameter file, as a configuration of the model `vehicle`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mhe_ros.config.parse import parse_config
from mhe_ros.config.records import Config
from mhe_ros.document.yaml_file import parse_yaml
from mhe_ros.importing.config_text import comment, entry, flow
from mhe_ros.importing.foreign_keys import STATES, ForeignKeys
from mhe_ros.importing.parameter_file import chosen_filter, nodes_of
from mhe_ros.importing.sensors import FROM_NAVSAT, IN_PLANE, Sensors, World, sensors_of

_NAMES = ("position", "attitude", "velocity", "turn_rate", "acceleration")
# robot_localization's own defaults, as variances.
_ON_POSE = [0.05, 0.05, 0.06, 0.03, 0.03, 0.06]
_PROCESS = [*_ON_POSE, 0.025, 0.025, 0.04, 0.01, 0.01, 0.02, 0.01, 0.01, 0.015]
_INITIAL = [1e-9] * STATES
# It takes its first reading as the state, which a wide prior does too.
_UNKNOWN = np.repeat([1e4, 3.0, 3.0, 3.0, 3.0], 3)


class Imported(NamedTuple):
    text: str
    config: Config
    notes: list[str]  # on each key that has no effect, or is not known


class _Frames(NamedTuple):
    odom: str
    world: str
    body: str
    child: str  # the body's name in what is published


def import_filter(
    path: Path, name: str | None = None, mounts: Mapping[str, Sequence[float]] | None = None
) -> Imported:
    nodes = nodes_of(path)
    node = chosen_filter(path, nodes, name)
    beside = [n for n in nodes if n.name.rpartition("/")[0] == node.name.rpartition("/")[0]]
    keys = ForeignKeys(path, node)
    wants_fixes = any(str(value).endswith(FROM_NAVSAT) for value in node.parameters.values())
    navsat = ForeignKeys(
        path, next((n for n in beside + nodes if n.is_navsat and wants_fixes), None)
    )
    frames, datum = _frames(keys), _datum(navsat)
    offset = navsat.number("magnetic_declination_radians", 0.0) + navsat.number("yaw_offset", 0.0)
    has_altitude = not navsat.flag("zero_altitude")
    world = World(
        frames.world, keys.flag("two_d_mode"), offset - datum.get("yaw", 0.0), has_altitude
    )
    sensors = sensors_of(keys, world, mounts or {})
    is_second = node.is_global and any(n.is_filter and not n.is_global for n in beside)
    is_dynamic = keys.flag("dynamic_process_noise_covariance")
    arguments = {"sensors": sensors.names, "flat": world.is_flat} | (
        {"dynamic_noise": True} if is_dynamic else {}
    )
    body = [
        "model: vehicle",
        entry("model_arguments", arguments),
        *_timing(keys, frames),
        *[entry("datum", datum)] * bool(datum and sensors.has_fixes),
        *_states(keys, sensors, world.is_flat, is_dynamic),
        *_parameters(sensors),
        "\n# A message's own covariance overrules `std`, unless it is zero. Against outliers, add",
        "# `loss: huber` or `loss: cauchy`. `mhe-ros tune` fits the noise levels to a bag.",
        "measurements:",
        *(entry(key, value, "  ") for key, value in sensors.measurements.items()),
        *_publish(keys, navsat, frames, "global" if is_second else "filtered", sensors.has_fixes),
    ]
    for section in (keys, navsat):
        section.has("use_sim_time")  # The launch file passes it on.
        section.refuse_faults()
    notes = [*sensors.notes, *keys.unused(), *navsat.unused()]
    if not sensors.measurements:
        keys.fault(next(iter(keys.data)), "no `_config` picks anything that its sensor has")
        keys.refuse_faults()
    head = [comment(f"From {node.name} of {path.name}.")]
    tail = ["", comment(f"Of {path.name}:"), *map(comment, notes)] * bool(notes)
    text = "\n".join([*head, *body, *tail]) + "\n"
    origin = f"the configuration from {path}"
    config = parse_config(parse_yaml(text, origin), origin=origin)
    return Imported(text, replace(config, files=(path, path)), notes)


def _frames(keys: ForeignKeys) -> _Frames:
    def frame(key: str, default: str) -> str:
        return (keys.text(key) or default).lstrip("/")

    map_frame, odom, body = (
        frame("map_frame", "map"),
        frame("odom_frame", "odom"),
        frame("base_link_frame", "base_link"),
    )
    frames = _Frames(odom, frame("world_frame", odom), body, frame("base_link_frame_output", body))
    if frames.world not in (map_frame, odom):
        keys.fault(
            "world_frame", f"must be that of `map_frame` or `odom_frame`: {map_frame} or {odom}"
        )
    if len({map_frame, odom, body}) < 3:
        keys.fault("odom_frame", "`map_frame`, `odom_frame` and `base_link_frame` must differ")
    prefix = (keys.text("tf_prefix") or "").strip("/") if keys.raw("tf_prefix") else ""
    return _Frames(*(f"{prefix}/{name}" for name in frames)) if prefix else frames


def _datum(navsat: ForeignKeys) -> dict[str, float]:
    """Without `wait_for_datum`, robot_localization takes the first fix too."""
    is_given, given = navsat.flag("wait_for_datum"), navsat.data.get("datum")
    if not is_given:
        return {}
    if isinstance(given, list):  # ROS 1 has the names of two frames after the numbers.
        navsat.data["datum"] = given[:3]  # type: ignore[index]
    navsat.require("datum", "[LATITUDE, LONGITUDE, YAW], as there is no service to set it")
    numbers = navsat.numbers("datum", 3)
    return (
        {}
        if numbers is None
        else dict(zip(("latitude", "longitude", "yaw"), numbers.tolist(), strict=True))
    )


def _timing(keys: ForeignKeys, frames: _Frames) -> Iterator[str]:
    yield "horizon: 5"
    yield "integrator: {method: midpoint, substeps: 1}"
    yield entry("rate", keys.number("frequency", 30.0, positive=True))
    yield "publish_samples: false"
    if keys.flag("predict_to_current_time"):
        yield "predict_to_now: true"
    if keys.has("sensor_timeout"):
        yield entry("timeout", keys.number("sensor_timeout", 1.0, positive=True))
    if keys.has("reset_on_time_jump"):
        yield entry("on_clock_jump", "reset" if keys.flag("reset_on_time_jump") else "keep")
    yield entry("body_frame", frames.body)


def _states(keys: ForeignKeys, sensors: Sensors, is_flat: bool, is_dynamic: bool) -> Iterator[str]:
    is_free = np.isin(np.arange(STATES), IN_PLANE) | (not is_flat)
    process, initial = (
        keys.covariance(f"{key}_covariance", default) * np.outer(is_free, is_free)
        for key, default in (("process_noise", _PROCESS), ("initial_estimate", _INITIAL))
    )
    # Fixes tell the heading once the robot moves.
    unknown = sensors.measured | ({5} if sensors.has_fixes else set())
    for i in [i for i in unknown if is_free[i] and initial[i, i] < _UNKNOWN[i] ** 2]:
        initial[i], initial[:, i], initial[i, i] = 0, 0, _UNKNOWN[i] ** 2
    slip = _stds(process)[:6]
    if is_dynamic:
        process[:6], process[:, :6] = 0, 0
    start = keys.numbers("initial_state", STATES)
    start = np.zeros(STATES) if start is None else start * is_free
    matrices = {
        k: m
        for k, m in (("initial", initial), ("process", process))
        if (m - np.diag(np.diag(m))).any()
    }
    yield "\nstates:"
    for n, name in enumerate(_NAMES):
        parts = slice(3 * n, 3 * n + 3)
        value = _short(start[parts].tolist())
        values = {
            "initial": {"rpy": start[parts].tolist()} if name == "attitude" and value else value
        }
        values |= {} if "initial" in matrices else {"std": _short(_stds(initial)[parts])}
        values |= {} if "process" in matrices else {"noise": _short(_stds(process)[parts])}
        yield entry(name, values, "  ")
    yield "  # Limits on the speeds:"
    yield "  # velocity_x: {min: -0.5, max: 1.5}"
    yield "  # turn_rate_z: {min: -2, max: 2}"
    if not is_dynamic and "process" not in matrices:
        yield "  # With the sensors' errors estimated, the pose needs little noise of its own:"
        yield from (f"  # position_{axis}: {{noise: 0.01}}" for axis in "xy")
        yield "  # attitude_z: {noise: 0.002}"
    if is_dynamic:
        yield "inputs:\n" + entry("slip", {"constant": 0, "noise": slip}, "  ")
    if matrices:
        yield "covariances:"
    for key, matrix in matrices.items():
        yield f"  {key}:" + "".join(f"\n    - {flow(row)}" for row in matrix.tolist())


def _stds(covariance: NDArray[Any]) -> list[float]:
    return [float(f"{variance**0.5:.3g}") for variance in np.diag(covariance).clip(0)]


def _short(values: list[float]) -> Any:
    return values[0] if len(set(values)) == 1 else values


def _parameters(sensors: Sensors) -> Iterator[str]:
    yield "\nparameters:"
    yield from (entry(name, value, "  ") for name, value in sensors.parameters.items())
    yield "  # To estimate the sensors' own errors, take the # off these:"
    for name in sensors.names:
        read = {
            key.removeprefix(f"{name}_")
            for key in sensors.measurements
            if key.startswith(f"{name}_")
        }
        if name.startswith("imu"):
            offers = (
                {"bias": "{initial: 0, std: 0.02, noise: 0.00001}"} if "turn_rate" in read else {}
            )
        else:
            of = {"speed": {"velocity", "position_rate"}, "turn": {"turn_rate", "orientation_rate"}}
            offers = {
                f"{what}_scale": "{initial: 1, std: 0.1, min: 0.5, max: 2}"
                for what in of
                if read & of[what]
            }
        yield from (f"  # {name}_{what}: {text}" for what, text in offers.items())


def _publish(
    keys: ForeignKeys, navsat: ForeignKeys, frames: _Frames, suffix: str, has_fixes: bool
) -> Iterator[str]:
    pose = {"position": "position", "orientation": "attitude"}
    placed = {"frame": frames.world, "child_frame": frames.child, "pose": pose}
    twist = {"linear": "velocity", "angular": "turn_rate"}
    entries: list[dict[str, Any]] = [
        {"type": "odometry", "topic": f"odometry/{suffix}", **placed, "twist": twist}
    ]
    offset = keys.number("transform_time_offset", 0.0)
    if keys.flag("publish_tf", True):
        via = {} if frames.world == frames.odom else {"via": frames.odom}
        entries.append(
            {"type": "tf", **placed, **via, **({"time_offset": offset} if offset else {})}
        )
    if keys.flag("publish_acceleration"):
        accel = {"linear": "acceleration"}
        entries.append(
            {"type": "accel", "topic": f"accel/{suffix}", "frame": frames.child, "accel": accel}
        )
    if navsat.flag("publish_filtered_gps", True) and has_fixes:
        entries.append(
            {
                "type": "navsatfix",
                "topic": "gps/filtered",
                "frame": frames.child,
                "position": "position",
            }
        )
    yield "\n" + entry("set_pose", {"topic": "set_pose", "frame": frames.world, "pose": pose})
    yield "publish:"
    for values in entries:
        yield (
            "  - " + "\n".join(entry(key, value, "    ") for key, value in values.items()).lstrip()
        )
