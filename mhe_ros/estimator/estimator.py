"""The estimator that users hold."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from mhe_ros.assembly import assemble
from mhe_ros.config.noise_levels import noise_levels, with_noise_levels
from mhe_ros.config.parse import load_config, parse_config
from mhe_ros.config.records import Config
from mhe_ros.declaration.quantities import names_of
from mhe_ros.declaration.user_model import Model
from mhe_ros.errors import DataError
from mhe_ros.estimator import checkpoint, priors
from mhe_ros.estimator.channels import Channels, Values
from mhe_ros.estimator.constants import Constants
from mhe_ros.estimator.diagnostics import diagnostics_of, trajectory_of
from mhe_ros.estimator.inside import Inside
from mhe_ros.estimator.journal import Journal
from mhe_ros.estimator.results import Diagnostics, Estimate, Trajectory
from mhe_ros.estimator.status import PREDICTED
from mhe_ros.estimator.timeline import Timeline
from mhe_ros.solver.records import LARGEST
from mhe_ros.solver.solver import Solver

_LATEST = 1e19


class Estimator:
    """Estimates a model's states and parameters, sample by sample.

    `y` and `u` are arrays in declared order, or mappings by name. NaN, None or an absent name
    means "not measured" for a reading, and "unchanged" for an input. A call that raises leaves
    the estimator as it was. It is not safe to share between threads.
    """

    def __init__(self, model: Model, config: Mapping[str, Any] | Config) -> None:
        """`config` has the keys of the YAML file. All compiling is done when this returns."""
        if not isinstance(config, Config):
            config = parse_config(config, model)
        self._config, self._timeline = config, Timeline(config, self._solver_for(config))
        self._journal = Journal(self._timeline)
        self._inside = Inside(self._timeline, self._journal)
        self._buffers, self._phases = self._timeline.problem.sample.whole, self._timeline.phases
        self._untouched = self._timeline.snapshot()
        sample, sensors = self._timeline.problem.sample, self._timeline.layout.sensors
        outputs, inputs = names_of(model.outputs), names_of(model.inputs)
        self._readings = Channels("y", sample.reading, sensors, outputs, model.output_groups)
        self._stds = Channels("std", sample.sigma, sensors, outputs, model.output_groups, True)
        self._inputs = Channels("u", sample.inputs, inputs, inputs, model.groups)
        self._stamped = Channels("u", sample.stamped_inputs, inputs, inputs, model.groups)
        self._constants, self._prediction = Constants(config), self._timeline.prediction
        self._is_assuming = bool(self._constants.places)
        self._target: float | None = None  # the time that was prepared for

    @classmethod
    def from_file(cls, path: str | os.PathLike[str]) -> "Estimator":
        """From a YAML file, or the name of a shipped one. This runs the Python that it names."""
        config = load_config(path)
        return cls(config.model, config)

    @property
    def time(self) -> float | None:
        """That of the newest sample."""
        return self._timeline.progress.time if self._timeline.progress.last else None

    def prepare(self, t: float, u: Values = None) -> None:
        """Do all the work for a sample at `t` that needs no reading. `u` acted since the last."""
        timeline = self._timeline
        if type(t) is not float or not timeline.progress.time < t < _LATEST:
            t = self._later_time(t)
        if timeline.is_limited:
            timeline.require_room()
        self._inputs.fill(u)
        if self._journal.reach:
            self._journal.turn_page_if_due()
        timeline.prepare(t)
        self._target = t

    def estimate(
        self, y: Values, t: float | None = None, u: Values = None, std: Values = None
    ) -> Estimate:
        """Finish the prepared sample. Give `t` or `u` if they turned out otherwise, and `std` for
        sensors whose noise differs from the configured one this time."""
        self._readings.fill(y)
        target = self._target
        if self._is_assuming and y is not None:
            self._assume_constants(target if t is None else t)
        if (
            std is None
            and u is None
            and t is None
            and target is not None
            and target == self._phases.prepared
        ):
            return self._take_sample(target)
        stds = None if std is None else self._stds.parse(std)
        if u is not None or target is None or not (t is None or t == target):
            target = self._prepare_again(t, u)
        elif self._timeline.is_limited:
            self._timeline.require_room()
        try:
            if stds:
                self._stds.buffer[:] = stds
            return self._take_sample(target)
        finally:
            if stds:
                self._stds.buffer[:] = np.nan

    def _assume_constants(self, t: Any) -> None:
        if t is not None:
            since = self._timeline.progress.time
            self._constants.fill(self._readings.buffer, self._finite_time(t), since)

    def _take_sample(self, t: float) -> Estimate:
        if self._journal.reach:
            entry = t, False, self._buffers.tobytes()
            estimate = self._timeline.estimate(t)
            self._journal.entries.append(entry)
        else:
            estimate = self._timeline.estimate(t)
        self._target = None
        return estimate

    def step(self, t: float, y: Values, u: Values = None, std: Values = None) -> Estimate:
        """`prepare` and `estimate` at once."""
        if t is None:
            raise DataError("a sample needs a time")
        if u is None and self._target is not None:
            return self.estimate(y, t, {}, std)  # Not the input that was prepared for.
        return self.estimate(y, t, u, std)

    def set_input(self, t: float, u: Values) -> None:
        """Give `u` the stamp `t`: between samples, ahead of them, or within the window. It acts
        from then on, unless its `hold` says otherwise."""
        if type(t) is not float or not abs(t) < _LATEST:
            t = self._finite_time(t)
        self._stamped.fill(u)
        timeline, journal = self._timeline, self._journal
        if t < timeline.progress.time and not timeline.covers(t) and journal.reaches(t):
            journal.go_back([(t, True, self._buffers.tobytes())])
            return
        timeline.record_inputs(t)
        if journal.reach:
            journal.entries.append((t, True, self._buffers.tobytes()))
            journal.turn_page_if_due()

    def insert(self, t: float, y: Values, std: Values = None) -> Estimate | None:
        """Put late readings at their own time, and return the revised newest estimate.

        None if they are later than `max_delay` allows, or these sensors have been read at `t`.
        """
        t, stds, timeline = self._finite_time(t), self._stds.parse(std), self._timeline
        if t > timeline.progress.time:
            raise DataError(f"t = {t:.12g} is not late; use step()")
        self._readings.fill(y)
        is_covered = timeline.covers(t)
        if not (is_covered or self._journal.reaches(t)):
            return None
        pending, self._inputs.buffer[:], self._stds.buffer[:] = (
            self._inputs.buffer.copy(),
            np.nan,
            stds,
        )
        try:
            entry = t, False, self._buffers.tobytes()
            if not is_covered:
                return self._journal.go_back([entry])[0][0]
            if (estimate := timeline.insert(t)) and self._journal.reach:
                self._journal.entries.append(entry)
            return estimate
        finally:
            self._inputs.buffer[:], self._stds.buffer[:] = pending, np.nan

    def predict(self, t: float) -> Estimate:
        """The estimate at a later time, if no reading comes. The estimator does not change."""
        timeline = self._timeline
        if type(t) is not float or not timeline.progress.time < t < _LATEST:
            t = self._later_time(t)
        if self._prediction.is_preferred() and (estimate := self._prediction.at(t, PREDICTED)):
            return estimate
        timeline.phases.settle()
        before, target, pending = timeline.snapshot(), self._target, self._inputs.buffer.copy()
        reach, self._journal.reach = self._journal.reach, 0.0
        try:
            return self.step(t, None)
        finally:
            self._journal.reach = reach
            timeline.restore(before)
            self._target, self._inputs.buffer[:] = target, pending

    def window(self) -> Trajectory:
        """The smoothed states at the window's samples."""
        return trajectory_of(self._timeline)

    def diagnostics(self) -> Diagnostics:
        """The arrival cost, the cost's terms and the active inequalities of the last sample."""
        return diagnostics_of(self._timeline)

    def reset(self) -> None:
        """Forget all samples and inputs, and go back to the configured prior."""
        self._timeline.restore(self._untouched)
        self._journal.begin()
        self._target = None

    def set_state(self, values: Mapping[str, Any], std: Mapping[str, Any] | None = None) -> None:
        """Overrule the estimate of some states or parameters, and start a new window from it."""
        timeline = self._timeline
        names = timeline.layout.names[: timeline.layout.ns]
        known = "the estimate", np.zeros(len(names)), names, names, self._config.model.groups
        means, stds = Channels(*known).parse(values), Channels(*known, True).parse(std)
        for name, mean, spread in zip(names, means, stds, strict=True):
            if abs(mean) >= LARGEST or spread < 0 or spread >= LARGEST:
                raise DataError(f"'{name}' needs a finite value and a std of at least 0")
        prior = priors.prior_with(timeline.config, timeline.progress.last, means, stds)
        self._readings.fill(None)
        self._inputs.fill(None)
        self._target = None
        timeline.start_from(prior)
        self._journal.begin()

    @property
    def noise(self) -> dict[str, float]:
        """The noise levels by their keys in the configuration, as in `states.level.noise`."""
        return noise_levels(self._timeline.config)

    def set_noise(self, levels: Mapping[str, float]) -> None:
        """Change some of `noise`. The window is weighted anew at the next sample."""
        self._timeline.retune(with_noise_levels(self._timeline.config, levels))
        self._journal.begin()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint. The file is replaced at once or not at all."""
        checkpoint.save(self._timeline, noise_levels(self._config), path)

    def load(self, path: str | os.PathLike[str]) -> None:
        """Go on from a checkpoint of the same model."""
        checkpoint.load(self._timeline, self._config, path)
        self._journal.begin()
        self._target = None

    def _solver_for(self, config: Config) -> Solver:
        return Solver(assemble(config))

    def _prepare_again(self, t: float | None, u: Values) -> float:
        """Bring the preparation in line with the sample's real time and input."""
        target = self._target
        if t is None:
            if target is None:
                raise DataError("estimate() needs a time: call prepare(t) first, or pass t")
            t = target
        self.prepare(t, u if target is None or u is not None else self._inputs.buffer)
        return float(t)

    def _finite_time(self, t: Any) -> float:
        try:
            if abs(seconds := float(t)) < _LATEST:
                return seconds
        except (TypeError, ValueError, OverflowError):
            pass
        raise DataError(f"t must be a finite number of seconds, not {t!r}")

    def _later_time(self, t: Any) -> float:
        seconds, newest = self._finite_time(t), self._timeline.progress.time
        if seconds <= newest:
            raise DataError(
                f"t = {seconds:.12g} is not after the last sample's {newest:.12g}; "
                "use insert() for late readings"
            )
        return seconds


def inside_of(estimator: Estimator) -> Inside:
    """For the other parts of this package. It is no part of the public interface."""
    return estimator._inside  # noqa: SLF001 - the one way in
