"""What the stream, the node and the tools may know of an estimator, beyond what users may."""

from collections.abc import Sequence

import numpy as np

from mhe_ros.config.records import Config
from mhe_ros.estimator import diagnostics
from mhe_ros.estimator.forecast import Forecast
from mhe_ros.estimator.journal import FIRST_REACH, Entry, Journal
from mhe_ros.estimator.results import Estimate
from mhe_ros.estimator.timeline import Timeline
from mhe_ros.estimator.whole_run import Rows, filtered_ahead
from mhe_ros.geodesy import Datum
from mhe_ros.jit.views import Matrix, Vector
from mhe_ros.solver.records import BINDING
from mhe_ros.solver.solver import Solver

Late = tuple[float, Vector | None, Vector | None, Vector | None]  # t, inputs, readings, stds


class Inside:
    def __init__(self, timeline: Timeline, journal: Journal) -> None:
        self._journal = journal
        self._timeline, self._progress, self._phases = timeline, timeline.progress, timeline.phases

    @property
    def config(self) -> Config:
        """With the noise levels as they are now."""
        return self._timeline.config

    @property
    def solver(self) -> Solver:
        """For tools that read the linearised model, or evaluate it."""
        return self._timeline.solver

    @property
    def newest(self) -> float:
        """The newest sample's time, or minus infinity."""
        return self._progress.time

    @property
    def last(self) -> Estimate | None:
        return self._progress.last

    @property
    def interval(self) -> float:
        """The expected time between samples, or zero while that is not known."""
        return self._timeline.config.period or self._progress.interval

    @property
    def has_prepared_window(self) -> bool:
        return self._phases.has_window

    @property
    def has_prepared_sample(self) -> bool:
        return self._phases.has_sample

    @property
    def is_full(self) -> bool:
        return self._timeline.is_full

    def prepare_window(self) -> None:
        """The preparation that needs no time for the next sample."""
        self._phases.prepare_window()

    def settle(self) -> None:
        """Solve what waits for the next preparation, such as the search at the start."""
        self._phases.settle()

    def limit_horizon(self, most: int | None) -> bool:
        """For a while, or lift the limit. False where that would change more than the speed: only
        the marginal arrival cost makes up for a short window."""
        method = self.config.method
        is_open = method.name in ("rti", "converged") and method.arrival == "marginal"
        if not is_open or (most and (self._progress.rivals or method.horizon <= most)):
            return False
        self._phases.settle()
        self._phases.method.set_horizon(most or method.horizon)
        return True

    def covers(self, t: float) -> bool:
        """Whether the window can take late data at their time."""
        return self._timeline.covers(t)

    def expect_late_data(self) -> None:
        """Keep the journal from now on, so that the first late ones are not lost."""
        if not self._journal.reach:
            self._journal.extend_to(FIRST_REACH)

    def reaches(self, t: float) -> bool:
        """Whether `go_back` can take data that the window cannot."""
        return self._journal.reaches(t)

    def why_too_late(self, t: float) -> str:
        return self._journal.advice(t)

    def go_back(self, data: Sequence[Late]) -> tuple[list[Estimate | None], int]:
        """For each, the newest estimate if its readings were used. And the entries done again."""
        blank, sensors = np.full(len(self.config.inputs), np.nan), len(self.config.measurements)
        entries: list[Entry] = []
        for t, *parts in data:
            inputs = blank if parts[0] is None else parts[0]
            readings, stds = (np.full(sensors, np.nan) if p is None else p for p in parts[1:])
            buffers = np.concatenate([blank, inputs, readings, stds]).tobytes()
            entries += [(t, True, buffers)] * (parts[0] is not None)
            entries += [(t, False, buffers)] * (not np.isnan(readings).all())
        if not entries:
            return [None] * len(data), 0
        estimates, work = self._journal.go_back(entries)
        of_readings = iter(e for e, entry in zip(estimates, entries, strict=True) if not entry[1])
        has_readings = (r is not None and not np.isnan(r).all() for _, _, r, _ in data)
        return [next(of_readings) if has else None for has in has_readings], work

    def filtered_ahead(self, rows: Rows) -> dict[str, Matrix] | None:
        """As `results.parts_of` the estimates that these rows would give, if that is quick."""
        if (results := filtered_ahead(self._timeline, rows)) is None:
            return None
        return {name: results[:, where] for name, where in self._timeline.layout.slices.items()}

    def is_new_sample(self, t: float) -> bool:
        """Whether the model has moved on by then. A discrete one does so in steps."""
        grid = self._timeline.grid
        return t > self._progress.time and not (grid and grid.is_within_newest_step(t))

    def note_sample_within_step(self, t: float) -> None:
        self._timeline.note_sample_within_step(t)

    @property
    def input_count(self) -> int:
        return self._timeline.problem.inputs.count

    def input_times(self) -> Vector:
        """Of the changes of the inputs that it still keeps."""
        history = self._timeline.problem.inputs
        return history.time[: history.count]

    def between_samples(self, t: float, status: str) -> Estimate | None:
        """The running prediction, or None where that needs a `forecast`."""
        return self._timeline.prediction.at(t, status)

    @property
    def datum(self) -> Datum | None:
        return self._timeline.layout.datum

    @datum.setter
    def datum(self, datum: Datum | None) -> None:
        self._timeline.layout.datum = datum

    @property
    def is_seeking_heading(self) -> bool:
        return self._progress.open_heading >= 0

    def forecast(self) -> Forecast:
        return Forecast(self._timeline)

    def retune(self, config: Config) -> None:
        """Go on with the noise levels and correlation times of `config`."""
        self._timeline.retune(config)
        self._journal.begin()

    def active_limits(self) -> list[str]:
        return self._timeline.status.limit_names(BINDING)

    def held_parameters(self) -> tuple[str, ...]:
        return diagnostics.held_parameters(self._timeline)

    def cost_terms(self) -> tuple[float, float, float]:
        return diagnostics.cost_terms(self._timeline)
