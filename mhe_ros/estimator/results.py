"""What an estimator returns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mhe_ros.config.records import Config
from mhe_ros.errors import suggest
from mhe_ros.geodesy import Datum
from mhe_ros.jit.lanes import padded
from mhe_ros.jit.views import Matrix, Vector
from mhe_ros.rotations import EULER_ANGLES, QUATERNION_PARTS, from_vectors, spelled_out
from mhe_ros.solver.allocate import result_slices

_SPELLED_OUT = QUATERNION_PARTS + EULER_ANGLES


class Layout:
    """The names of an estimator's results, and where each lies in an estimate's bytes."""

    def __init__(self, config: Config) -> None:
        self.nx, self.ns = len(config.states), len(config.estimated)
        self.names = tuple(v.name for v in config.estimated + config.algebraics)
        self.sensors = tuple(m.name for m in config.measurements)
        self._places = {name: place for place, name in enumerate(self.names)}
        self.groups = {name: places for name, (_, places) in config.groups.items()}
        self.rotations = [name for name, (group, _) in config.groups.items() if group.is_rotation]
        self.datum = config.datum  # or the first fix, once that has come
        width = padded(self.ns + len(config.disturbances))
        self.root_shape = self.ns, width
        self.slices = result_slices(self.ns, len(config.algebraics), len(self.sensors), width)

    def pick(self, values: Vector, name: str) -> Any:
        if name in self._places:
            return float(values[self._places[name]])
        if name not in self.groups:
            raise KeyError(
                f"'{name}' is not estimated; {suggest(name, [*self.names, *self.groups])}"
            )
        return values[self.groups[name][0] : self.groups[name][-1] + 1]

    def columns(self) -> list[str]:
        pairs = [name + end for name in self.names for end in ("", "_std")]
        spelled = [f"{name}_{end}" for name in self.rotations for end in _SPELLED_OUT]
        return ["time", *pairs, *spelled, "status"]

    def numbers(self, values: Matrix, stds: Matrix) -> Matrix:
        """The columns between the time and the status, for rows of estimates."""
        pairs = values.repeat(2, axis=1)
        pairs[:, 1::2] = stds
        return np.hstack([pairs, *(spelled_out(values[:, self.groups[n]]) for n in self.rotations)])


class Estimate:
    """The estimate at one sample. It never changes, and its arrays are read-only."""

    __slots__ = ("_covariance", "_data", "_layout", "_status", "_t")

    def __init__(self, layout: Layout, t: float, data: bytes, status: str) -> None:
        self._layout = layout
        self._t = t
        self._data = data
        self._status = status

    @property
    def t(self) -> float:
        return self._t

    @property
    def status(self) -> str:
        """ "ok", or what happened, as phrases joined by "; "."""
        return self._status

    @property
    def names(self) -> tuple[str, ...]:
        """The states, the estimated parameters, then the algebraic states."""
        return self._layout.names

    @property
    def values(self) -> Vector:
        """In the order of `names`."""
        return self._part("values")

    @property
    def stds(self) -> Vector:
        """The standard deviations, in the order of `names`."""
        return self._part("std")

    @property
    def x(self) -> Vector:
        return self.values[: self._layout.nx]

    @property
    def p(self) -> Vector:
        """The estimated parameters."""
        return self.values[self._layout.nx : self._layout.ns]

    @property
    def z(self) -> Vector:
        return self.values[self._layout.ns :]

    @property
    def covariance(self) -> Matrix:
        """Of x, then p. An active inequality does not shrink it."""
        if (covariance := getattr(self, "_covariance", None)) is None:
            covariance = self._covariance = self._spread()
            covariance.setflags(write=False)
        return covariance

    @property
    def innovation(self) -> Vector:
        """Reading minus prediction for each measurement. NaN where there was no reading."""
        return self._part("innovation")

    @property
    def innovation_std(self) -> Vector:
        """The spread that the estimator expected of each innovation."""
        return self._part("innovation_std")

    @property
    def datum(self) -> Datum | None:
        """The latitude, longitude and altitude from which geodetic readings are measured."""
        return self._layout.datum

    def __getitem__(self, name: str) -> Any:
        """A number, or an array for a vector. A rotation's is its rotation vector."""
        return self._layout.pick(self.values, name)

    def std(self, name: str) -> Any:
        """For a rotation, that of small turns about the world's axes."""
        return self._layout.pick(self.stds, name)

    def rotation(self, name: str) -> Any:
        """As SciPy's `Rotation`."""
        if name not in (rotations := self._layout.rotations):
            raise KeyError(f"'{name}' is no estimated rotation; {suggest(name, rotations)}")
        return from_vectors(self[name])

    def __repr__(self) -> str:
        entries = ", ".join(f"{n}={self[n]:.6g}±{self.std(n):.2g}" for n in self.names)
        return f"Estimate(t={self._t:.12g}, {entries}, status={self._status!r})"

    def _spread(self) -> Matrix:
        root: Matrix = np.ndarray(self._layout.root_shape, float, self._data)  # It comes first.
        return root.dot(root.T)

    def _part(self, name: str) -> Vector:
        return np.frombuffer(self._data)[self._layout.slices[name]]


class Predicted(Estimate):
    """An estimate between samples, with the noise since the last one beside its root."""

    __slots__ = ("_noise",)

    def __init__(self, layout: Layout, t: float, data: bytes, status: str, noise: bytes) -> None:
        self._layout = layout
        self._t = t
        self._data = data
        self._status = status
        self._noise = noise

    def _spread(self) -> Matrix:
        rows: Matrix = np.ndarray(self._layout.root_shape, float, self._noise)
        noise = rows[:, : self._layout.ns]
        return super()._spread() + 0.5 * (noise + noise.T)


@dataclass(frozen=True)
class Trajectory:
    """The smoothed window: a row for each sample, oldest first."""

    t: Vector
    x: Matrix
    z: Matrix
    p: Vector


@dataclass(frozen=True)
class Diagnostics:
    """The inside of the last solve. Each cost is a sum of squared, weighted residuals."""

    prior_mean: Vector  # of x and p at the window's first sample
    prior_weight: Matrix  # W in the arrival cost ‖W (s - mean)‖²
    condition_number: float  # of W; infinite if the prior is exact in some direction
    arrival_cost: float
    measurement_cost: float
    process_cost: float
    nis: float  # the newest sample's normalised innovation squared
    nis_count: int  # the readings in it, which is its expected value
    active: tuple[str, ...]  # the inequalities that bind somewhere in the window
    held: tuple[str, ...] = ()  # the parameters that are not being learned, for lack of excitation


def at_time(estimate: Estimate, t: float) -> Estimate:
    return _like(estimate, t, estimate.status)


def with_status(estimate: Estimate, status: str) -> Estimate:
    return _like(estimate, estimate.t, status)


def _like(estimate: Estimate, t: float, status: str) -> Estimate:
    if isinstance(estimate, Predicted):
        return Predicted(estimate._layout, t, estimate._data, status, estimate._noise)
    return Estimate(estimate._layout, t, estimate._data, status)


def with_readings_of(estimate: Estimate, late: Estimate) -> Estimate:
    """With the innovations and the status of an earlier one."""
    data, layout = np.frombuffer(estimate._data).copy(), estimate._layout
    for part in ("innovation", "innovation_std"):
        data[layout.slices[part]] = late._part(part)
    return Estimate(layout, estimate.t, data.tobytes(), late.status)


def without_readings(estimate: Estimate, t: float, status: str) -> Estimate:
    data, layout = np.frombuffer(estimate._data).copy(), estimate._layout
    for part, blank in (("innovation", np.nan), ("innovation_std", np.nan), ("statistics", 0)):
        data[layout.slices[part]] = blank
    return Estimate(layout, t, data.tobytes(), status)


def is_between_samples(estimate: Estimate) -> bool:
    """Whether it has met no reading of its own."""
    return all(error != error for error in estimate.innovation.tolist())


def part_of(estimate: Estimate, name: str) -> Vector:
    """One of those that `solver.allocate.result_slices` names."""
    return estimate._part(name)


def bytes_of(estimate: Estimate, name: str) -> bytes:
    """The same part, without the time that NumPy takes."""
    part = estimate._layout.slices[name]
    return estimate._data[8 * part.start : 8 * part.stop]


def parts_of(estimates: Sequence[Estimate]) -> dict[str, Matrix]:
    """Each part of one estimator's estimates, with a row for each of them."""
    rows = np.frombuffer(b"".join([e._data for e in estimates])).reshape(len(estimates), -1)
    return {name: rows[:, where] for name, where in estimates[0]._layout.slices.items()}


def to_dataframe(estimates: Iterable[Estimate]) -> Any:
    """A pandas DataFrame with the columns that `mhe-ros replay` writes."""
    try:
        import pandas as pd
    except ImportError:
        raise ImportError("to_dataframe needs pandas: pip install pandas") from None
    listed = list(estimates)
    if not listed:
        return pd.DataFrame([], columns=["time", "status"])
    layout = listed[0]._layout
    numbers = layout.numbers(
        np.array([e.values for e in listed]), np.array([e.stds for e in listed])
    )
    rows = [[e.t, *row, e.status] for e, row in zip(listed, numbers.tolist(), strict=True)]
    return pd.DataFrame(rows, columns=layout.columns())
