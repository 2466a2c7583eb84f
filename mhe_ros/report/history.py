"""What a replay remembers for its report, in bounded memory."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence

import casadi as ca
import numpy as np

from mhe_ros.config.records import Config
from mhe_ros.estimator.inside import Inside
from mhe_ros.estimator.results import Estimate, Layout, parts_of
from mhe_ros.jit.views import Matrix, Vector
from mhe_ros.logs.truth import path_names
from mhe_ros.report.envelope import Envelope
from mhe_ros.rotations import from_vectors, spelled_out
from mhe_ros.solver.records import LARGEST
from mhe_ros.stream.message import Message

_BATCH = 2048
_MOST_MARKS = 400
# In standard deviations. One gross outlier must not speak for a whole sensor.
OUTLYING = 5.0


class Marks:
    """When something happened: how often, and at a spread of the times."""

    def __init__(self) -> None:
        self.count, self._gap = 0, 0.0
        self.times: list[float] = []

    def add(self, t: float) -> None:
        self.count += 1
        if not self.times or abs(t - self.times[-1]) >= self._gap:
            self.times.append(t)
        if len(self.times) > _MOST_MARKS:
            self._gap = max(2 * self._gap, 2 * float(np.ptp(self.times)) / _MOST_MARKS, 1e-9)
            times, self.times = self.times, self.times[:1]
            self.times += (t for t in times if abs(t - self.times[-1]) >= self._gap)


class History:
    def __init__(self, config: Config) -> None:
        names, sensors = len(config.names), len(config.measurements)
        self.values, self.lower, self.upper, self.truth = (Envelope(names) for _ in range(4))
        self.errors, self.least_errors, self.most_errors = (Envelope(names) for _ in range(3))
        self.readings, self.deviations, self.expected = (Envelope(sensors) for _ in range(3))
        self.least_expected, self.most_expected = Envelope(sensors), Envelope(sensors)
        self.inputs, self._inputs = Envelope(len(config.inputs)), list[Message]()
        self.span = math.inf, -math.inf  # of the estimates
        self._layout, path = Layout(config), path_names(config)
        self._path = [config.names.index(name) for name in path or ()]
        self.path_spread = Envelope(3)  # the covariance of the path's points: xx, xy and yy
        self.costs, self.phases = Envelope(3), Envelope(2)
        self.events: defaultdict[str, Marks] = defaultdict(Marks)
        self.bounds: defaultdict[str, Marks] = defaultdict(Marks)
        # By sensor, of the innovations in standard deviations.
        self.count, self.sum, self.squares, self.lagged, self.outliers, self.largest = np.zeros(
            (6, sensors)
        )
        self.durations: Counter[int] = Counter()  # samples by 20 · log10 of their seconds
        self.samples = 0
        self.fixes = Envelope(2)  # the readings of the path's points
        self._fix = _fix_of(config, self._path)
        self._pending: list[tuple[Message, Estimate]] = []
        self._insides: list[tuple[float, ...]] = []

    def add_estimates(self, t: Vector, values: Matrix, stds: Matrix, errors: Matrix | None) -> None:
        self.span = min(self.span[0], t.min()), max(self.span[1], t.max())
        if errors is not None:
            self.least_errors.add(t, -1.96 * stds)
            self.most_errors.add(t, 1.96 * stds)
        truth = None if errors is None else self._shown(values, -errors)
        values, stds = self._shown(values), self._shown_stds(values, stds)
        self.values.add(t, values)
        self.lower.add(t, values - 1.96 * stds)
        self.upper.add(t, values + 1.96 * stds)
        if errors is not None and truth is not None:
            self.errors.add(t, errors)
            self.truth.add(t, truth)

    def _shown(self, values: Matrix, change: Matrix | None = None) -> Matrix:
        """With roll, pitch and yaw in place of each rotation vector."""
        shown = values.copy() if change is None else values + change
        for parts in (self._layout.groups[name] for name in self._layout.rotations):
            known = np.isfinite(shown[:, parts]).all(axis=1)
            if known.any():
                rotations = from_vectors(values[known][:, parts])
                if change is not None:
                    rotations = from_vectors(change[known][:, parts]) * rotations
                shown[np.flatnonzero(known)[:, None], parts] = spelled_out(rotations.as_rotvec())[
                    :, 4:
                ]
        return shown

    def _shown_stds(self, values: Matrix, stds: Matrix) -> Matrix:
        """Those of roll, pitch and yaw, but for the correlations of the turns."""
        shown = stds.copy()
        for parts in (self._layout.groups[name] for name in self._layout.rotations):
            (pitch, yaw), (x, y, z) = spelled_out(values[:, parts])[:, 5:].T, stds[:, parts].T
            roll = np.hypot(x * np.cos(yaw), y * np.sin(yaw)) / np.cos(pitch).clip(1e-3)
            across = np.hypot(x * np.sin(yaw), y * np.cos(yaw))
            shown[:, parts] = np.column_stack([roll, across, np.hypot(z, roll * np.sin(pitch))])
        return shown

    def add_path(self, estimates: Sequence[Estimate]) -> None:
        if self._path and max(self._path) < self._layout.ns:
            x, y = self._path
            spread = [e.covariance[[x, x, y], [x, y, y]] for e in estimates]
            self.path_spread.add(np.array([e.t for e in estimates]), np.array(spread))

    def add_readings(self, message: Message, estimate: Estimate) -> None:
        self._pending.append((message, estimate))
        if estimate.status != "ok":
            for event in estimate.status.split("; "):
                self.events[event if len(self.events) < 30 else event.partition(":")[0]].add(
                    message.t
                )
        if len(self._pending) == _BATCH:
            self.flush()

    def add_inputs(self, message: Message) -> None:
        self._inputs.append(message)
        if len(self._inputs) == _BATCH:
            self.flush()

    def add_inside(self, inside: Inside, preparation: float, estimation: float) -> None:
        t = inside.newest
        self._insides.append((t, *inside.cost_terms(), preparation, estimation))
        for name in inside.active_limits():
            self.bounds[name].add(t)

    def flush(self) -> None:
        if self._inputs:
            given, self._inputs = self._inputs, []
            values = np.array([message.inputs for message in given])
            values[~(np.abs(values) < LARGEST)] = np.nan
            self.inputs.add(np.array([message.t for message in given]), values)
        if self._insides:
            rows, self._insides = np.array(self._insides), []
            self.costs.add(rows[:, 0], rows[:, 1:4])
            self.phases.add(rows[:, 0], 1e6 * rows[:, 4:])
            self.durations.update(
                np.rint(20 * np.log10(rows[:, 4:].sum(axis=1))).astype(int).tolist()
            )
            self.samples += len(rows)
        if self._pending:
            messages, estimates = zip(*self._pending, strict=True)
            self._pending = []
            self._add_innovations(messages, estimates)

    def duration(self, quantile: float) -> float:
        """Of a whole sample, to within 6 %."""
        bins = sorted(self.durations)
        reached = np.cumsum([self.durations[b] for b in bins]).searchsorted(quantile * self.samples)
        return float(10 ** (bins[reached] / 20))

    def _add_innovations(self, messages: Sequence[Message], estimates: Sequence[Estimate]) -> None:
        t, parts = np.array([m.t for m in messages]), parts_of(estimates)
        readings = np.array([m.readings for m in messages])
        readings[~(np.abs(readings) < LARGEST)] = np.nan
        with np.errstate(all="ignore"):
            deviations = parts["innovation"] / parts["innovation_std"]
        deviations[~np.isfinite(deviations)] = np.nan
        self.readings.add(t, readings)
        if self._fix and (is_read := ~np.isnan(readings[:, self._fix]).any(axis=1)).any():
            self.fixes.add(t[is_read], readings[is_read][:, self._fix])
        expected, spread = readings - parts["innovation"], 1.96 * parts["innovation_std"]
        self.expected.add(t, expected)
        self.least_expected.add(t, expected - spread)
        self.most_expected.add(t, expected + spread)
        self.deviations.add(t, deviations)
        for j, column in enumerate(deviations.T):
            if not (known := column[~np.isnan(column)]).size:
                continue
            is_usual = np.abs(known) <= OUTLYING * max(1.0, 1.48 * np.median(np.abs(known)))
            usual = known[is_usual]
            self.count[j] += len(usual)
            self.sum[j] += usual.sum()
            self.squares[j] += usual @ usual
            self.lagged[j] += usual[1:] @ usual[:-1]
            self.outliers[j] += len(known) - len(usual)
            self.largest[j] = max(self.largest[j], np.abs(known).max())


def _fix_of(config: Config, path: list[int]) -> list[int]:
    """The sensors that read the path's two coordinates, or a point beside them."""
    model, sensors = config.model, []
    symbols = {q.name: q.expression for q in model.states + model.parameters + model.algebraics}
    point = ca.vertcat(*(symbols[config.names[i]] for i in path))
    outputs = [o.expression for o in model.outputs if o.name in config.measured]
    slopes = [ca.densify(ca.jacobian(output, point)) for output in outputs] if path else []
    for unit in ([1.0, 0.0], [0.0, 1.0]):
        constants = ((j, s) for j, s in enumerate(slopes) if s.is_constant())
        sensors += [j for j, slope in constants if ca.DM(slope).nonzeros() == unit][:1]
    return sensors if len(sensors) == 2 else []
