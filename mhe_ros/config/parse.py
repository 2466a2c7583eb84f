"""From a file or a dict to a validated `Config`."""

import logging
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from mhe_ros.config import variables
from mhe_ros.config.covariances import correlation_of, parse_covariance, with_diagonal
from mhe_ros.config.method_choice import conflict_of, parse_method
from mhe_ros.config.model_file import load_model
from mhe_ros.config.records import SECONDS_IN, Config, Measurement, Variable
from mhe_ros.config.robot_keys import parse_datum, parse_rate, parse_set_pose
from mhe_ros.config.wholes import expand_wholes, shared_levels
from mhe_ros.declaration.user_model import Model
from mhe_ros.document.section import Section
from mhe_ros.document.yaml_file import read_yaml
from mhe_ros.errors import ConfigError, ModelError, suggest
from mhe_ros.jit.views import Matrix
from mhe_ros.publications.base import Names
from mhe_ros.publications.registry import parse_publish

logger = logging.getLogger("mhe_ros")

INTEGRATORS = ("rk4", "midpoint", "implicit_euler", "radau")
EXPLICIT = INTEGRATORS[:2]
PROCESS_NOISES = ("propagated", "additive")


def example_folder() -> Path:
    """The shipped configurations: inside the installed package, or beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "examples" if (package / "examples").is_dir() else package.parent / "config"


def find_config(path: str | os.PathLike[str]) -> Path:
    """The file at `path`, or else the shipped example of that name."""
    examples = {file.stem: file for file in sorted(example_folder().glob("*.yaml"))}
    if not Path(path).is_file() and str(path) in examples:
        return examples[str(path)]
    if not Path(path).exists():
        neighbours = [file.name for file in Path(path).parent.glob("*.y*ml")]
        hint = suggest(Path(path).name, neighbours + list(examples))
        raise ConfigError(f"there is no configuration {path}; {hint}")
    return Path(path)


def load_config(path: str | os.PathLike[str]) -> Config:
    file = find_config(path)
    config = parse_config(data := read_yaml(file), origin=str(file), folder=file.parent)
    model_file = data["model"].rpartition(":")[0]
    return replace(config, files=(file, file.parent / model_file if model_file else file))


def parse_config(
    data: Mapping[str, Any],
    model: Model | None = None,
    origin: str = "configuration",
    folder: Path = Path(),
) -> Config:
    """Validate everything, and raise one `ConfigError` that lists all faults."""
    top = Section(data, origin)
    model = _model(top, model, folder)
    expand_wholes(top, model)
    section = top.section("covariances")
    states = variables.parse_states(top, model, section.has("initial"))
    parameters, fixed = variables.parse_parameters(top, model, section.has("initial"))
    disturbances = variables.parse_disturbances(top, model, section.has("disturbance"))
    measurements = variables.parse_measurements(top, model, section.has("measurement"))
    matrices = _covariances(section, states, parameters, disturbances, measurements)
    estimated = with_diagonal(
        states + parameters, "std", matrices.get("initial"), section, "initial"
    )
    estimated = with_diagonal(estimated, "noise", matrices.get("process"), section, "process")
    algebraics = variables.parse_algebraics(top, model)
    integrator, substeps = _integrator(top, model)
    process_noise = top.choice("process_noise", PROCESS_NOISES, "propagated")
    config = Config(
        origin=origin,
        model=model,
        method=parse_method(top, len(model.states)),
        period=_duration(top, "period"),
        integrator=integrator,
        substeps=substeps or (2 if integrator in EXPLICIT else 1),
        refines_steps=not substeps and process_noise == "propagated",
        process_noise=process_noise,
        states=estimated[: len(states)],
        parameters=estimated[len(states) :],
        fixed=fixed,
        algebraics=algebraics,
        disturbances=with_diagonal(
            disturbances, "std", matrices.get("disturbance"), section, "disturbance"
        ),
        inputs=variables.parse_inputs(top, model, measurements),
        measurements=with_diagonal(
            measurements, "std", matrices.get("measurement"), section, "measurement"
        ),
        covariances=matrices,
        time=top.text("time"),
        time_unit=top.choice("time_unit", list(SECONDS_IN), "") or None,
        timeout=_duration(top, "timeout", infinite=True),
        jump_limit=_duration(top, "jump_limit", infinite=True),
        max_delay=top.number("max_delay", 0.0, least=0) if top.has("max_delay") else None,
        on_clock_jump=top.choice("on_clock_jump", ("auto", "reset", "keep"), "auto"),
        rate=parse_rate(top, model),
        publishes_samples=top.switch("publish_samples", True),
        predicts_to_now=top.switch("predict_to_now", False),
        body_frame=(top.text("body_frame") or "base_link").lstrip("/"),
        set_pose=None,
        datum=parse_datum(top, measurements),
        shared_levels=shared_levels(top),
        publish=[],
        files=(),
    )
    groups = {name: group for name, (group, _) in config.groups.items()}
    is_geodetic = any(m.source.is_geodetic for m in measurements) or bool(config.datum)
    names = Names(config.names, groups, is_geodetic)
    config = replace(config, publish=parse_publish(top, names), set_pose=parse_set_pose(top, names))
    if not top.faults and (conflict := conflict_of(config)):
        top.fault(*conflict)
    top.finish()
    if config.method.arrival in ("fixed", "propagated") and any(p.noise for p in parameters):
        logger.info("%s: a fixed arrival weight takes the place of parameters' `noise`.", origin)
    return config


def _duration(top: Section, key: str, infinite: bool = False) -> float | None:
    return top.number(key, 1.0, least=1e-9, infinite=infinite) if top.has(key) else None


def _model(top: Section, given: Model | None, folder: Path) -> Model:
    reference, arguments = top.text("model"), top.section("model_arguments")
    arguments.allow(arguments.data)
    if given is not None:
        if not isinstance(given, Model):
            raise ModelError(f"expected a Model, found {type(given).__name__}")
        given.check()
        return given
    if reference is None:
        near = f"; found the key {near_key}" if (near_key := _like_model(top)) else ""
        raise ConfigError(f"{top.origin}: model: missing; give FILE.py:FUNCTION{near}")
    try:
        model = load_model(reference, folder, {str(k): v for k, v in arguments.data.items()})
        model.check()
    except ModelError as error:
        top.fault("model", str(error))
        raise ConfigError(top.faults[-1]) from error
    return model


def _like_model(top: Section) -> str | None:
    hints = ((key, suggest(key, ["model"])) for key in top.data if key != "model")
    return next((f"'{key}', {hint}" for key, hint in hints if hint.endswith("?")), None)


def _covariances(
    section: Section,
    states: list[Variable],
    parameters: list[Variable],
    disturbances: list[Variable],
    measurements: list[Measurement],
) -> dict[str, Matrix]:
    initial = section.raw("initial")
    covers_states_only = hasattr(initial, "__len__") and len(initial) == len(states)
    rows: dict[str, list[Any]] = {
        "initial": states if covers_states_only else states + parameters,
        "process": states,
        "disturbance": disturbances,
        "measurement": measurements,
    }
    parsed = {k: parse_covariance(section, k, [v.name for v in items]) for k, items in rows.items()}
    matrices = {key: matrix for key, matrix in parsed.items() if matrix is not None}
    if "measurement" in matrices:
        for measurement, row in zip(
            measurements, correlation_of(matrices["measurement"]), strict=True
        ):
            if (row != 0).sum() == 1:
                continue
            alone = "so it cannot be correlated with another sensor"
            if measurement.loss != "quadratic":
                section.fault(
                    "measurement", f"'{measurement.name}' has a robust loss, {alone}; use `gate`"
                )
            if measurement.saturates.is_limited:
                section.fault("measurement", f"'{measurement.name}' saturates, {alone}")
    return matrices


def _integrator(top: Section, model: Model) -> tuple[str, int]:
    """The method, and its substeps or 0 if they are not given."""
    if model.discrete and top.has("integrator"):
        top.fault("integrator", "the model is discrete, so nothing is integrated")
    default = "radau" if model.algebraics else "rk4"
    if isinstance(top.raw("integrator"), str):
        section, key = top, "integrator"
    else:
        section, key = top.section("integrator", "{method: rk4, substeps: 2}"), "method"
    method = section.choice(key, INTEGRATORS, default)
    if method in EXPLICIT and model.algebraics and not model.discrete:
        section.fault(
            key, f"{method} cannot integrate algebraic equations; use radau or implicit_euler"
        )
    is_given = section is not top and section.has("substeps")
    return method, section.integer("substeps", 1, 1, 1000) if is_given else 0
