"""Carries a method from sample to sample. The sample is in the problem's buffers."""

import math
from dataclasses import replace

import numpy as np

from mhe_ros.assembly import noise_of
from mhe_ros.config.records import Config
from mhe_ros.errors import DataError
from mhe_ros.estimator import beginning, priors
from mhe_ros.estimator.gaps import Gaps
from mhe_ros.estimator.jumps import veto_jumps
from mhe_ros.estimator.phases import Phases
from mhe_ros.estimator.prediction import Prediction
from mhe_ros.estimator.progress import Progress
from mhe_ros.estimator.recovery import Recovery
from mhe_ros.estimator.reopening import PATIENCE
from mhe_ros.estimator.results import Estimate, Layout, at_time, without_readings
from mhe_ros.estimator.status import OK, RECOVERED, StatusWriter
from mhe_ros.estimator.step_grid import StepGrid
from mhe_ros.estimator.turning import TurningPhases
from mhe_ros.methods.flags import RESTARTED, UNUSABLE
from mhe_ros.solver.intervals import MOST_STEPS
from mhe_ros.solver.records import ABSENT, AFTER, INCONSISTENT, LARGEST, PREDICTED, SAW_GATED
from mhe_ros.solver.solver import Solver, State

Snapshot = tuple[State, Progress]


class Timeline:
    def __init__(self, config: Config, solver: Solver) -> None:
        self.config, self.layout = config, Layout(config)
        self.solver, self.problem = solver, solver.problem
        self.progress = Progress()
        self.status = StatusWriter(self.problem, config)
        self._gaps = Gaps(config, self.progress)
        kind = TurningPhases if solver.rotations else Phases
        self.phases = kind(solver, config, self.progress, self._gaps)
        self.prediction = Prediction(solver, config, self.layout, self.progress, self._gaps)
        self._recovery = Recovery(solver, config, self.progress, self.phases)
        period = config.period if config.model.discrete else None
        self.grid = StepGrid(period, self.progress) if period else None
        self._looks_ahead = np.flatnonzero(self.problem.inputs.hold != AFTER).tolist()
        self._result = self.problem.result.whole
        self.is_limited = "max_samples" in config.method.kind.keys
        self._most_nodes = config.method.horizon + 1 if self.is_limited else math.inf
        solver.empty_window(*priors.configured_prior(config))
        if not beginning.algebraics_need_inputs(config):
            self._find_algebraics(-math.inf)

    def prepare(self, t: float) -> None:
        """Whatever else an interval needs changes the window, so that waits for the sample."""
        if self._is_plain_interval(t):
            self.phases.prepare_sample(t)
        else:
            self.phases.prepare_window()

    def estimate(self, t: float) -> Estimate:
        flags, progress = 0, self.progress
        if self.phases.prepared != t:
            self._stamp_inputs(t)
            if self.grid and self.grid.is_within_newest_step(t):
                return self._join_newest_step(t)
            flags = self._lead_up_to(t)
        flags |= self.phases.estimate(t)
        if flags:
            return self._conclude(t, flags, self.problem.last)
        if not self.config.period:
            self._gaps.learn_interval(t)
        progress.time, progress.failures, progress.patience = t, 0, PATIENCE
        progress.nodes += 1
        estimate = progress.last = Estimate(self.layout, t, self._result.tobytes(), OK)
        return estimate

    def _conclude(self, t: float, flags: int, node: int) -> Estimate:
        """The end of a sample on which something happened."""
        progress = self.progress
        if (anew := self._recovery.restart_if_lost(self.config, t, flags)) is not None:
            flags, node = anew, 0
        status = self.status.describe(flags, t, node)
        if flags & SAW_GATED and self.config.method.safeguards:
            veto_jumps(self.solver, node)
        if flags & INCONSISTENT and self._recovery.replace_if_refuted():
            status = f"{RECOVERED}; {status}"
        self._gaps.learn_interval(t)
        progress.time = t
        progress.nodes += 1
        progress.last = Estimate(self.layout, t, self._result.tobytes(), status)
        return progress.last

    def _is_plain_interval(self, t: float) -> bool:
        if self._looks_ahead and self._inputs_to_stamp():
            return False
        if self.grid:
            return self.grid.is_next_step(t)
        return t - self.progress.time <= self._gaps.longest

    def _lead_up_to(self, t: float) -> int:
        """Bring the window to within one interval of t. Returns flags."""
        progress = self.progress
        if progress.last is None:
            self._begin_at(min(t, progress.origin))
            if progress.origin >= t - (self.grid.period / 2 if self.grid else 0):
                return 0
            self._pass_without_readings(progress.origin)
        if not self.grid:
            gap = t - progress.time
            return 0 if gap <= self._gaps.longest else self._leap(t, gap)
        steps, lead = self.grid.steps_until(t)
        if steps > MOST_STEPS:
            return self._leap(t, steps)
        self.require_room(steps)
        progress.lead, progress.is_crowded = lead, False
        for between in np.linspace(progress.time, t, steps + 1)[1:-1].tolist() if steps > 1 else ():
            self._pass_without_readings(between)
        return 0

    def _begin_at(self, t: float) -> None:
        solver, window, ns = self.solver, self.solver.window, self.layout.ns
        window.origin[0] = t
        if any(v.is_started for v in self.config.states):
            (mean,) = solver.rotations.values(window.arrival_mean[None, :ns], window.base[:1])
            mean = beginning.started(mean, self.problem, self.config, t, is_first=True)
            solver.empty_window(mean, window.arrival_root[:, :ns].copy())
            self.phases.discard()
        self._find_algebraics(t)

    def _leap(self, t: float, length: float) -> int:
        """Over a gap that is too long to integrate."""
        progress = self.progress
        assert progress.last
        progress.lead, progress.is_crowded = 0.0, False
        mean, root = priors.prior_after_gap(self.config, progress.last, length)
        self._recovery.empty_window((beginning.started(mean, self.problem, self.config, t), root))
        return RESTARTED

    def _pass_without_readings(self, t: float) -> None:
        reading = self.problem.sample.reading
        pending, reading[:] = reading.copy(), np.nan
        self._conclude(t, self.phases.estimate(t), self.problem.last)
        reading[:] = pending

    def _join_newest_step(self, t: float) -> Estimate:
        sample, newest = self.problem.sample, self.progress.time
        self.note_sample_within_step(t)
        sample.stamped_inputs[:], sample.inputs[:] = sample.inputs, np.nan
        self.solver.record_inputs(newest)
        if revised := self.insert(newest):
            return at_time(revised, t)
        assert self.progress.last
        return without_readings(self.progress.last, t, self.status.describe(PREDICTED, t, 0))

    def note_sample_within_step(self, t: float) -> None:
        if self.grid:
            self.grid.note_sample_within_step(t)
            self.phases.discard_sample_after(self.progress.time)

    def covers(self, t: float) -> bool:
        window = self.solver.window
        is_leaving = self.phases.method.solves_ahead and window.size > self.problem.horizon
        is_allowed = (
            self.config.max_delay is None or self.progress.time - t <= self.config.max_delay
        )
        return bool(
            is_allowed and window.size and window.time[window.expired or int(is_leaving)] <= t
        )

    def insert(self, t: float) -> Estimate | None:
        """Take the readings in the buffer at a time that the window covers. None if it has them."""
        self.phases.settle()
        self.solver.shift(0)
        window, reading = self.solver.window, self.problem.sample.reading
        times = window.time[: window.size]
        nearest = int(np.abs(times - t).argmin())
        is_new_node = times[nearest] != t and not self.config.model.discrete
        node = int(times.searchsorted(t)) if is_new_node else nearest
        if not is_new_node:
            reading[window.use[node] != ABSENT] = np.nan
        if np.isnan(reading).all():
            return None
        if is_new_node:
            self.require_room()
            self.solver.insert_node(node, t)
        self.progress.nodes -= not is_new_node
        read_at = window.time[node]
        flags = self.phases.revise(node)
        node = int(window.time[: window.size].searchsorted(read_at))  # The window may have moved.
        if flags & UNUSABLE and t < self.progress.time:
            reading[:] = np.nan
        return self._conclude(self.progress.time, flags, node)

    def record_inputs(self, t: float) -> None:
        """Take the stamped inputs in the buffer."""
        progress = self.progress
        earliest = self.solver.earliest_effect(t) if self._looks_ahead else t
        if earliest < progress.time:
            self.phases.settle()
        else:
            self.phases.discard_sample_after(earliest)
        self.solver.record_inputs(t)
        if progress.last is None:
            progress.origin = min(progress.origin, t)
            beginning.extend_inputs_back(self.problem, self.config)
            self.phases.discard()

    def _inputs_to_stamp(self) -> list[int]:
        """Those that came with the sample, and whose `hold` makes them a value at its time."""
        return [j for j in self._looks_ahead if abs(self.problem.sample.inputs[j]) < LARGEST]

    def _stamp_inputs(self, t: float) -> None:
        if places := self._inputs_to_stamp():
            sample = self.problem.sample
            sample.stamped_inputs[:] = np.nan
            sample.stamped_inputs[places], sample.inputs[places] = sample.inputs[places], np.nan
            self.record_inputs(t)

    @property
    def is_full(self) -> bool:
        """Whether full information has reached its limit."""
        return self.solver.window.size >= self._most_nodes

    def require_room(self, nodes: int = 1) -> None:
        if self.solver.window.size + nodes > self._most_nodes:
            raise DataError(
                f"`method: full_information` holds {self._most_nodes} samples at most, as each "
                "solve takes longer than the last. Raise `max_samples`, use a moving window "
                "(`method: converged`), or smooth a whole log with `mhe-ros replay --smooth`"
            )

    def start_from(self, prior: priors.Prior) -> None:
        """Make this the estimate at the newest sample's time, or the prior if there was none."""
        if self.progress.last is None:
            self.solver.empty_window(*prior)
            self.phases.discard()
        else:
            self._recovery.empty_window(prior)
            self._conclude(self.progress.time, self.phases.estimate(self.progress.time), 0)

    def retune(self, config: Config) -> None:
        """Go on with the noise levels of `config`, also for the readings in the window."""
        self.phases.settle()
        sigma, before, noise = self.solver.window.sigma, self.problem.noise, noise_of(config)
        widening, self.solver.window.has_noise_root[:] = self.solver.window.widening, 0
        sigma[:] = np.where(
            sigma == before.sensor_std * widening, noise.sensor_std * widening, sigma
        )
        self.config, self.problem.noise = config, noise
        self.prediction.forget()

    def snapshot(self) -> Snapshot:
        return self.solver.snapshot(), replace(self.progress)

    def restore(self, snapshot: Snapshot) -> None:
        self.solver.restore(snapshot[0])
        self.take_over(snapshot[1])

    def take_over(self, progress: Progress) -> None:
        vars(self.progress).update(vars(progress))
        beginning.scale_algebraics(self.problem, self.config, progress.algebraics)
        self.phases.discard()

    def _find_algebraics(self, t: float) -> None:
        first = beginning.first_algebraics(self.problem, self.config, t)
        self.solver.window.algebraic[0] = self.progress.algebraics = first
        beginning.scale_algebraics(self.problem, self.config, first)
