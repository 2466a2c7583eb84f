"""What a replay remembers for its report, in bounded memory."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from mhe_ros.config.records import Config
from mhe_ros.estimator.inside import Inside
from mhe_ros.estimator.results import Estimate, parts_of
from mhe_ros.jit.views import Matrix, Vector
from mhe_ros.report.envelope import Envelope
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
        self.values, self.lower, self.upper, self.truth, self.errors = (
            Envelope(names) for _ in range(5)
        )
        self.readings, self.expected, self.spread, self.deviations = (
            Envelope(sensors) for _ in range(4)
        )
        self.costs, self.phases = Envelope(3), Envelope(2)
        self.events: defaultdict[str, Marks] = defaultdict(Marks)
        self.bounds: defaultdict[str, Marks] = defaultdict(Marks)
        # By sensor, of the innovations in standard deviations.
        self.count, self.sum, self.squares, self.lagged, self.outliers, self.largest = np.zeros(
            (6, sensors)
        )
        self.durations: Counter[int] = Counter()  # samples by 20 · log10 of their seconds
        self.samples = 0
        self._pending: list[tuple[Message, Estimate]] = []
        self._insides: list[tuple[float, ...]] = []

    def add_estimates(self, t: Vector, values: Matrix, stds: Matrix, errors: Matrix | None) -> None:
        self.values.add(t, values)
        self.lower.add(t, values - 1.96 * stds)
        self.upper.add(t, values + 1.96 * stds)
        if errors is not None:
            self.errors.add(t, errors)
            self.truth.add(t, values - errors)

    def add_readings(self, message: Message, estimate: Estimate) -> None:
        self._pending.append((message, estimate))
        if estimate.status != "ok":
            for event in estimate.status.split("; "):
                self.events[event if len(self.events) < 30 else event.partition(":")[0]].add(
                    message.t
                )
        if len(self._pending) == _BATCH:
            self.flush()

    def add_inside(self, inside: Inside, preparation: float, estimation: float) -> None:
        t = inside.newest
        self._insides.append((t, *inside.cost_terms(), preparation, estimation))
        for name in inside.active_limits():
            self.bounds[name].add(t)

    def flush(self) -> None:
        if self._insides:
            rows, self._insides = np.array(self._insides), []
            self.costs.add(rows[:, 0], rows[:, 1:4])
            self.phases.add(rows[:, 0], rows[:, 4:])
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
        self.expected.add(t, readings - parts["innovation"])
        self.spread.add(t, 1.96 * parts["innovation_std"])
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
