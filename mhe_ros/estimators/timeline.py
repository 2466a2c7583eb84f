"""Carries a method from sample to sample: the first one, gaps, late data, and recovery."""

import math
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from mhe_ros.config.records import Config
from mhe_ros.config.variables import DEFAULT_GATE
from mhe_ros.errors import DataError
from mhe_ros.estimators import recovery
from mhe_ros.estimators.assemble import assemble, noise_of
from mhe_ros.estimators.methods import method_of
from mhe_ros.estimators.reopening import MOST_PATIENCE, PATIENCE, Reopening
from mhe_ros.estimators.results import Estimate, Layout
from mhe_ros.estimators.startup import StartupSearch
from mhe_ros.estimators.status import OK, RECOVERED, RESTARTED, UNUSABLE, StatusWriter
from mhe_ros.estimators.step_grid import ON_STEP, is_within_step, steps_over
from mhe_ros.model.consistency import consistent_algebraics
from mhe_ros.model.declaration import stack
from mhe_ros.solver.records import (
    ABSENT,
    AFTER,
    INCONSISTENT,
    LARGEST,
    MODEL_FAILED,
    PREDICTED,
    SAW_JUMP,
)
from mhe_ros.solver.shooting import MOST_STEPS
from mhe_ros.solver.solver import Solver, State

# So many samples in a row on which the model fails mean that the estimate has left its domain.
_MOST_FAILURES = 10
_RELAPSE = 200  # samples


@dataclass
class Progress:
    """What is remembered beside the solver's window."""

    time: float = -math.inf  # of the newest node
    origin: float = math.inf  # of the first input, until there is a node
    nodes: int = 0  # since the last start
    searched: int = 0  # `nodes` when the window was last settled
    failures: int = 0
    interval: float = 0.0  # the usual one, where no period is configured
    lead: float = 0.0  # of `time` over a discrete model's own time, in periods
    is_crowded: bool = False  # samples came between the newest step and the next
    patience: int = PATIENCE  # far readings before the prior is put on trial
    recovered: float = -math.inf  # `nodes` when it last failed one
    algebraics: tuple[float, ...] = ()  # consistent with the prior
    last: Estimate | None = None


class Timeline:
    def __init__(self, config: Config, solver_class: type[Solver] = Solver) -> None:
        self.config, self.layout = config, Layout(config)
        self.problem = assemble(config)
        self.solver = solver_class(self.problem)
        self.method = method_of(self.solver, config)
        self.status = StatusWriter(self.problem, config)
        self._search = StartupSearch(self.solver, config, self.method.arrival.gauge)
        is_guarded = config.method.safeguards and config.method.is_moving
        self._reopening = Reopening(self.solver, config, self._search) if is_guarded else None
        # The values of `progress.nodes` at which `settle` has work to do.
        self._settles = range(1, 1 << 62) if self.method.solves_ahead else self._search.sizes
        self._looks_ahead = np.flatnonzero(self.problem.inputs.hold != AFTER).tolist()
        self._result = self.problem.result.whole
        self._max_step = config.period / config.substeps if config.period else 0.0
        self._grid = (config.period or 0.0) * config.model.discrete
        # Outside these, an interval is not one step of a discrete model, or too long to integrate.
        steps = 1 + ON_STEP if self._grid else MOST_STEPS / config.substeps
        self._shortest = (1 - ON_STEP) * self._grid
        self._longest = steps * config.period if config.period else 1e300
        self.is_limited = config.method.name == "full_information"
        self._most_nodes = config.method.horizon + 1 if self.is_limited else math.inf
        self.is_window_ready = self.is_sample_ready = False
        self.progress = Progress()
        self.solver.empty_window(*recovery.configured_prior(config))
        unset = [
            q for q, u in zip(config.model.inputs, config.inputs, strict=True) if u.initial is None
        ]
        if not ca.depends_on(stack(config.model.equations), stack(unset)):
            self._find_algebraics(-math.inf)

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

    def prepare_window(self) -> None:
        if self.progress.nodes in self._settles:
            self.settle()
        self.method.prepare_window()
        self.is_window_ready = True

    def prepare_sample(self, t: float) -> None:
        """Unusual intervals change the window, so they wait until the sample is certain."""
        progress = self.progress
        is_usual = self._shortest <= t - progress.time <= self._longest
        self.is_sample_ready = is_usual and not (progress.lead or progress.is_crowded)
        if self._looks_ahead and self._inputs_to_stamp():
            self.is_sample_ready = False
        if self.is_sample_ready:
            self.method.prepare_sample(t, self._max_step or self._step_without_period(t))

    def estimate(self, t: float) -> Estimate:
        """Take the sample that is in the problem's buffers."""
        if self.is_sample_ready:
            flags = self.method.estimate()
        else:
            self._stamp_inputs(t)
            if self.is_within_newest_step(t):
                return self._join_newest_step(t)
            flags = self._estimate_unusual(t)
        if flags:
            return self._conclude(t, flags, self.problem.last)
        self.is_window_ready = self.is_sample_ready = False
        progress = self.progress
        if not self._max_step:
            self._learn_interval(t)
        progress.time, progress.failures, progress.patience = t, 0, PATIENCE
        progress.nodes += 1
        estimate = progress.last = Estimate(self.layout, t, self._result.tobytes(), OK)
        return estimate

    def record_inputs(self, t: float, target: float | None) -> None:
        """Take the stamped inputs in the buffer. A sample may be prepared for `target`."""
        earliest = self.solver.earliest_effect(t) if self._looks_ahead else t
        if earliest < self.progress.time:
            self.settle()
        elif target is not None and earliest < target:
            self.is_sample_ready = False
        self.solver.record_inputs(t)
        if self.progress.last is None:
            self._note_early_inputs(t)

    def _inputs_to_stamp(self) -> list[int]:
        """Those that came with the sample, and whose `hold` makes them a value at its time."""
        return [j for j in self._looks_ahead if abs(self.problem.sample.inputs[j]) < LARGEST]

    def _stamp_inputs(self, t: float) -> None:
        if places := self._inputs_to_stamp():
            sample = self.problem.sample
            sample.stamped_inputs[:] = np.nan
            sample.stamped_inputs[places], sample.inputs[places] = sample.inputs[places], np.nan
            self.record_inputs(t, t)

    def is_within_newest_step(self, t: float) -> bool:
        """Whether a discrete model has not moved on by then."""
        gap, lead = t - self.progress.time, self.progress.lead
        return bool(self._grid) and is_within_step(gap / self._grid, lead)

    def note_sample_within_step(self, t: float) -> None:
        if t - self.progress.time > ON_STEP * self._grid:
            self.progress.is_crowded, self.is_sample_ready = True, False

    def _join_newest_step(self, t: float) -> Estimate:
        sample, newest = self.problem.sample, self.progress.time
        self.note_sample_within_step(t)
        sample.stamped_inputs[:], sample.inputs[:] = sample.inputs, np.nan
        self.solver.record_inputs(newest)
        if revised := self.insert(newest):
            return revised._at(t)
        assert self.progress.last
        unchanged = np.frombuffer(self.progress.last._data).copy()
        for part, blank in (("innovation", np.nan), ("innovation_std", np.nan), ("statistics", 0)):
            unchanged[self.layout.slices[part]] = blank
        return Estimate(self.layout, t, unchanged.tobytes(), self.status.describe(PREDICTED, t, 0))

    def insert(self, t: float) -> Estimate | None:
        """Take the readings in the buffer at a time that the window covers. None if it has them."""
        self.settle()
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
        self.progress.searched = 0 if self.method.solves_ahead else self.progress.searched
        flags = self.method.revise(node)
        if flags & UNUSABLE and t < self.progress.time:
            reading[:] = np.nan
        return self._conclude(self.progress.time, flags, node)

    def _note_early_inputs(self, t: float) -> None:
        """The prior holds at the first input. The outputs there see the earliest value of each
        input, unless the configuration says what came before."""
        history = self.problem.inputs
        self.progress.origin = min(self.progress.origin, t)
        self.is_window_ready = self.is_sample_ready = False
        for j, signal in enumerate(self.config.inputs):
            first = int(np.argmax(history.stamp[: history.count, j] > -math.inf))
            if signal.initial is None:
                history.value[:first, j] = history.value[first, j]

    def covers(self, t: float) -> bool:
        window = self.solver.window
        is_leaving = self.method.solves_ahead and window.size > self.problem.horizon
        return bool(window.size and window.time[window.expired or int(is_leaving)] <= t)

    def settle(self) -> None:
        """Do now whatever part of the preparation changes the window, so that no result depends
        on whether it was done before other data came. The rest of the preparation is void after."""
        progress, inputs = self.progress, self.problem.sample.inputs
        if progress.nodes in self._settles and progress.searched != progress.nodes:
            pending = inputs.copy()
            self.method.solve_ahead()
            if progress.nodes in self._search.sizes:
                self._search.run()
                self.method.solve_ahead()
            progress.searched, inputs[:] = progress.nodes, pending
        self.is_window_ready = self.is_sample_ready = False

    def start_from(self, prior: recovery.Prior) -> None:
        """Make this the estimate at the newest sample's time, or the prior if there was none."""
        if self.progress.last is None:
            self.solver.empty_window(*prior)
        else:
            self._conclude(self.progress.time, self._restart(self.progress.time, prior), 0)
        self.is_window_ready = self.is_sample_ready = False

    def _restart(self, t: float, prior: recovery.Prior) -> int:
        """Begin a new window with the sample in the buffers."""
        self.solver.empty_window(*prior)
        self.solver.window.algebraic[0] = self.progress.algebraics
        self.progress.nodes = self.progress.searched = self.progress.failures = 0
        return self._solve_sample(t)

    def retune(self, config: Config) -> None:
        """Go on with the noise levels of `config`, also for the readings in the window."""
        self.settle()
        sigma, before, noise = self.solver.window.sigma, self.problem.noise, noise_of(config)
        widening, self.solver.window.has_noise_root[:] = self.solver.window.widening, 0
        sigma[:] = np.where(
            sigma == before.sensor_std * widening, noise.sensor_std * widening, sigma
        )
        self.config, self.problem.noise = config, noise

    def snapshot(self) -> tuple[State, Progress]:
        return self.solver.snapshot(), replace(self.progress)

    def restore(self, snapshot: tuple[State, Progress]) -> None:
        self.solver.restore(snapshot[0])
        self.progress = replace(snapshot[1])
        self._scale_algebraics()
        self.is_window_ready = self.is_sample_ready = False

    def _solve_sample(self, t: float) -> int:
        self.prepare_window()
        self.method.prepare_sample(t, self._max_step or self._step_without_period(t))
        return self.method.estimate()

    def _estimate_unusual(self, t: float) -> int:
        progress = self.progress
        if progress.last is None:
            self._find_algebraics(min(t, progress.origin))
            if progress.origin >= t - self._grid / 2:
                return self._solve_sample(t)
            self._pass_without_readings(progress.origin)
        gap = t - progress.time
        if not self._grid:
            return (
                self._solve_sample(t) if gap <= self._longest else self._restart_after_gap(t, gap)
            )
        steps, lead = steps_over(gap / self._grid, progress.lead, progress.is_crowded)
        if steps > MOST_STEPS:
            return self._restart_after_gap(t, steps)
        self.require_room(steps)
        progress.lead, progress.is_crowded = lead, False
        for between in np.linspace(progress.time, t, steps + 1)[1:-1].tolist():
            self._pass_without_readings(between)
        return self._solve_sample(t)

    def _restart_after_gap(self, t: float, length: float) -> int:
        progress = self.progress
        assert progress.last
        progress.lead, progress.is_crowded = 0.0, False
        prior = recovery.prior_after_gap(self.config, progress.last, length)
        return RESTARTED | self._restart(t, prior)

    def _pass_without_readings(self, t: float) -> None:
        reading = self.problem.sample.reading
        pending, reading[:] = reading.copy(), np.nan
        self._conclude(t, self._solve_sample(t), self.problem.last)
        reading[:] = pending

    def _conclude(self, t: float, flags: int, node: int) -> Estimate:
        """The end of a sample on which something happened."""
        progress = self.progress
        progress.failures = progress.failures + 1 if self._newest_failed(flags) else 0
        if (prior := self._prior_to_restart_from(flags)) is not None:
            again = self._restart(t, prior)
            if again & UNUSABLE:
                self.problem.sample.reading[:] = np.nan
                again = self._restart(t, recovery.configured_prior(self.config))
            if again & UNUSABLE:  # Not even the prior alone is solvable: report it as it is.
                self.problem.active_set.count = 0
                self.solver.accept_sample()
                self.solver.report_iterate()
            flags, node = flags & (UNUSABLE | MODEL_FAILED | SAW_JUMP) | RESTARTED | again, 0
        status = self.status.describe(flags, t, node)
        if flags & INCONSISTENT and self._has_recovered():
            status = f"{RECOVERED}; {status}"
        self.is_window_ready = self.is_sample_ready = False
        self._learn_interval(t)
        progress.time = t
        progress.nodes += 1
        progress.last = Estimate(self.layout, t, self._result.tobytes(), status)
        return progress.last

    def _has_recovered(self) -> bool:
        """If the states were put right not long ago, the parameters are to blame."""
        progress = self.progress
        if not (self._reopening and self._reopening.is_due(progress.patience)):
            return False
        since = progress.nodes - progress.recovered
        pending = self.problem.sample.inputs.copy()
        has_recovered = self._reopening.attempt(not 0 <= since < _RELAPSE + self.problem.horizon)
        self.problem.sample.inputs[:] = pending
        progress.patience = PATIENCE if has_recovered else min(2 * progress.patience, MOST_PATIENCE)
        progress.recovered = float(progress.nodes) if has_recovered else progress.recovered
        return has_recovered

    def _newest_failed(self, flags: int) -> bool:
        linear, last = self.problem.linear, self.problem.last
        return bool(
            flags & MODEL_FAILED
            and (linear.node_failed[last] or (last and linear.interval_failed[last - 1]))
        )

    def _prior_to_restart_from(self, flags: int) -> recovery.Prior | None:
        last, result = self.progress.last, self.problem.result
        if flags & UNUSABLE or self.progress.failures >= _MOST_FAILURES:
            return recovery.prior_after_failure(self.config, last)
        if flags & SAW_JUMP and last is not None:
            with np.errstate(all="ignore"):
                deviations = np.nanmax(np.abs(result.innovation) / result.innovation_std)
            if deviations > DEFAULT_GATE:
                return recovery.prior_after_jump(self.config, last, deviations)
        return None

    def _step_without_period(self, t: float) -> float:
        gap = t - self.progress.time
        return max(self.progress.interval or gap, gap / 100) / self.config.substeps

    def _learn_interval(self, t: float) -> None:
        gap, usual = t - self.progress.time, self.progress.interval
        if 0 < gap < math.inf and not self._max_step:
            self.progress.interval = 0.8 * usual + 0.2 * min(gap, 10 * usual) if usual else gap

    def _find_algebraics(self, t: float) -> None:
        config, plant, history = self.config, self.problem.plant, self.problem.inputs
        z = np.array([v.initial for v in config.algebraics])
        if config.algebraics:
            held = history.value[max(int(history.time[: history.count].searchsorted(t)) - 1, 0)]
            given = self.problem.sample.inputs
            plant.inputs[:] = np.where(np.isfinite(given), given, held)
            plant.argument[: plant.ns] = [v.initial for v in config.estimated]
            values = {v.name: v.initial for v in config.estimated} | config.fixed
            values |= {u.name: value for u, value in zip(config.inputs, plant.inputs, strict=True)}
            lower, upper = np.array([(v.bounds.min, v.bounds.max) for v in config.algebraics]).T
            z = consistent_algebraics(config.model, plant, values, z, (lower, upper))
        self.solver.window.algebraic[0] = self.progress.algebraics = tuple(z.tolist())
        self._scale_algebraics()

    def _scale_algebraics(self) -> None:
        sizes = zip(self.progress.algebraics, self.config.algebraics, strict=False)
        for i, (value, z) in enumerate(sizes):
            self.problem.plant.algebraic.typical[i] = abs(value) or abs(z.initial) or 1.0
