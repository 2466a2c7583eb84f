"""A validated configuration. Variables are listed in the model's order of declaration."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from mhe_ros.config.catalogue import METHODS, MethodKind
from mhe_ros.config.conditions import Condition
from mhe_ros.config.mounts import Placing
from mhe_ros.declaration.groups import Group
from mhe_ros.declaration.user_model import Model
from mhe_ros.document.range import Range
from mhe_ros.geodesy import Datum
from mhe_ros.jit.views import Matrix
from mhe_ros.publications.base import Publication

SECONDS_IN = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}


@dataclass(frozen=True)
class Variable:
    """A state, an estimated parameter, an algebraic state or a disturbance."""

    name: str
    initial: float = 0.0
    std: float = 0.0
    noise: float = 0.0
    bounds: Range = Range()
    noise_bounds: Range = Range()
    is_started: bool = False  # whether the model's `start` takes the place of `initial`


@dataclass(frozen=True)
class Source:
    """Where a signal comes from: value = scale · raw + offset, at its stamp minus `delay`."""

    column: str
    where: dict[str, Condition] = field(default_factory=dict)
    scale: float = 1.0
    offset: float = 0.0
    delay: float = 0.0
    topic: str | None = None
    field: str | None = None
    stamp: str = "header"  # or "receive", or the path of a field
    stamp_unit: str | None = None
    valid: Range = Range()
    qos: str = "auto"
    std_column: str | None = None
    std_field: str | None = None
    variance_field: str | None = None
    is_optional: bool = False
    is_geodetic: bool = False
    placing: Placing | None = None
    group: Group | None = None  # if the signal is a part of one
    index: int = 0
    of_whole: frozenset[str] = frozenset()  # those of its paths that lead to the whole
    quaternion_columns: tuple[tuple[str, ...], ...] = ()  # a rotation's four, in each spelling

    @property
    def std_scale(self) -> float:
        return 1.0 if self.is_geodetic else abs(self.scale)


@dataclass(frozen=True)
class Input:
    name: str
    initial: float | None
    source: Source
    noise: float | None = None
    hold: str = "after"
    timeout: float | None = None
    fallback: float = 0.0
    sensor: str = ""  # "gyro" or "accelerometer", whose values are checked for plausibility
    constant: float | None = None  # if it has no source, as a lever arm has none of its own


@dataclass(frozen=True)
class Measurement:
    name: str
    std: float
    source: Source
    error_bounds: Range
    loss: str
    loss_scale: float
    gate: float
    correlation_time: float = 0.0
    saturates: Range = Range()
    constant: float | None = None  # a reading that is assumed, and has no source
    every: float = 0.0


@dataclass(frozen=True)
class Method:
    name: str
    arrival: str
    horizon: int
    starts: int
    tolerance: float
    max_iterations: int
    time_limit: float
    objective: str
    delta: float
    prior_update: str
    nu: float
    safeguards: bool

    @property
    def kind(self) -> MethodKind:
        return METHODS[self.name]


@dataclass(frozen=True)
class PoseSetting:
    """The topic on which a pose overrules the estimate."""

    topic: str
    frame: str
    pose: dict[str, str]  # as a publication has it


@dataclass(frozen=True)
class Config:
    origin: str  # the file, for messages
    model: Model
    method: Method
    period: float | None
    integrator: str
    substeps: int
    refines_steps: bool  # whether RK4 takes more than `substeps` where accuracy needs them
    process_noise: str
    states: list[Variable]
    parameters: list[Variable]
    fixed: dict[str, float]
    algebraics: list[Variable]
    disturbances: list[Variable]
    inputs: list[Input]
    measurements: list[Measurement]
    covariances: dict[str, Matrix]
    time: str | None
    time_unit: str | None
    timeout: float | None
    jump_limit: float | None
    max_delay: float | None
    on_clock_jump: str
    rate: float  # of estimates between samples: 0 for none, and infinite for one at each input
    publishes_samples: bool
    predicts_to_now: bool
    body_frame: str
    set_pose: PoseSetting | None
    datum: Datum | None
    shared_levels: dict[str, str]  # from the dotted keys of parts to those of their wholes
    publish: list[Publication]
    files: tuple[Path, ...]  # the configuration's and the model's, which no output may replace
    node: str = "/mhe"  # the full name under which a replay resolves topics

    @property
    def estimated(self) -> list[Variable]:
        return self.states + self.parameters

    @property
    def names(self) -> list[str]:
        """Of all that an estimate reports."""
        return [v.name for v in self.estimated + self.algebraics]

    @property
    def measured(self) -> list[str]:
        return [m.name for m in self.measurements]

    @property
    def signals(self) -> list[Input | Measurement]:
        return [*self.inputs, *self.measurements]

    @property
    def sourced(self) -> list[Input | Measurement]:
        """The signals that come from a log or a topic."""
        return [signal for signal in self.signals if signal.constant is None]

    @property
    def groups(self) -> dict[str, tuple[Group, list[int]]]:
        """The vectors and rotations of which all is estimated, with their places in `names`."""
        places = {name: place for place, name in enumerate(self.names)}
        return {
            name: (group, [places[part] for part in group.parts])
            for name, group in self.model.groups.items()
            if all(part in places for part in group.parts)
        }


def with_method(config: Config, name: str, horizon: int, starts: int = 1) -> Config:
    """The same problem under a least-squares method. The papers' arrival costs become Kühl's."""
    arrival = "marginal" if config.method.arrival == "marginal" else "qr"
    method = replace(
        config.method, name=name, horizon=horizon, starts=starts, arrival=arrival, objective="sum"
    )
    return replace(config, method=method)
