"""Feeds an estimator with messages in their order of arrival.

An estimate depends on the messages and that order, and never on when `prepare` or `predict` ran.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from mhe_ros.errors import MheError
from mhe_ros.estimators.estimator import Estimator
from mhe_ros.estimators.results import Estimate
from mhe_ros.solver.records import LARGEST
from mhe_ros.stream.forecast import Forecast
from mhe_ros.stream.message import FAILED, NO_VALUE, REPEATED, TOO_LATE, Message, Tally, seconds
from mhe_ros.stream.stamps import StampGuard

logger = logging.getLogger("mhe_ros")

# With no readings, the window still moves after so many inputs, to keep memory and work bounded.
_MOST_PENDING_INPUTS = 2000
# Stamps have jumped back for good after so many messages, over so many seconds, came too late.
_LATE_RUN, _LATE_SECONDS = 10, 1.0


class Listener:
    """Hears what a stream does."""

    def on_estimate(self, estimate: Estimate, stamp: int | None) -> None:
        """An estimate to publish. Times strictly increase, except across a reset."""

    def on_readings(self, message: Message, estimate: Estimate) -> None:
        """The readings were used, and `estimate` has their innovations."""

    def on_drop(self, topic: str, reason: str) -> None:
        """A message was not used."""


class Stream:
    def __init__(self, estimator: Estimator, listener: Listener) -> None:
        self.estimator, self.listener = estimator, listener
        self._timeline, config = estimator._timeline, estimator._timeline.config
        self._history = estimator._timeline.problem.inputs
        self._forecast = Forecast(estimator)
        self.tallies: defaultdict[str, Tally] = defaultdict(Tally)
        self.resets = 0
        span = (config.period or 0.0) * min(config.method.horizon or 20, 100)
        self.guard = StampGuard(config.jump_limit or max(10.0, 5 * span), self.drop, self._forget)
        self._newest: Message | None = None  # the last one whose readings made a new sample
        self._published = -math.inf
        self._late_run: list[Message] = []

    @property
    def interval(self) -> float:
        """The expected time between samples, or zero while that is not known."""
        return self._timeline.config.period or self._timeline.progress.interval

    @property
    def is_prepared(self) -> bool:
        return self._timeline.is_window_ready

    def push(self, message: Message) -> None:
        if message.received is None:
            self._use(message)
            return
        span = self.interval * self._timeline.problem.horizon or 20 * self.interval or 1.0
        for admitted in self.guard.admit(message, span):
            self._use(admitted)

    def prepare(self, expected: float | None = None) -> None:
        """The preparation phase, for a sample at the `expected` time or when one is due."""
        newest, timeline = self._newest, self._timeline
        if timeline.is_sample_ready or timeline.progress.last is None or timeline.is_full:
            return
        t = timeline.progress.time + self.interval
        if newest is not None and newest.stamp is not None and newest.t == timeline.progress.time:
            t = seconds(newest.stamp + round(self.interval * 1e9))  # as exact as a regular stamp
        t = t if expected is None else expected
        if timeline.progress.time < t < 1e18:
            self.estimator.prepare(t)
        elif not timeline.is_window_ready:
            timeline.prepare_window()

    def predict(self, now: float) -> None:
        """If the sensors have been silent until `now`, by the clock of receipt, publish a
        prediction. It lies a period back, so that a sample on its way is still the newer one."""
        newest, interval = self._newest, self.interval
        if newest is None or not interval:
            return
        silence = now - (newest.t if newest.received is None else newest.received)
        if silence < (self._timeline.config.timeout or max(3 * interval, 0.5)):
            return
        steps = math.floor(silence / interval) - 1
        t = newest.t + steps * interval
        if max(self._published, self._timeline.progress.time) < t < 1e18:
            self._published = t
            stamp = None if newest.stamp is None else newest.stamp + round(steps * interval * 1e9)
            self.listener.on_estimate(self._forecast.at(t), stamp)

    def drop(self, topic: str, reason: str, count: int = 1) -> None:
        self.tallies[topic].dropped[reason] += count
        self.listener.on_drop(topic, reason)

    def reset(self) -> None:
        """Go back to the prior, and let time start anew."""
        self.guard.reset()
        self._forget()
        self.resets += 1

    def overrule(self, change: Callable[[Estimator], None]) -> None:
        """Change the estimator from outside. Predictions follow it."""
        change(self.estimator)
        self._forecast.is_running = False

    def _forget(self) -> None:
        self.estimator.reset()
        self._newest, self._published, self._late_run = None, -math.inf, []
        self._forecast.is_running = False

    def _use(self, message: Message) -> None:
        newest = self._timeline.progress.time
        try:
            reason = None if message.inputs is None else self._hold_inputs(message)
            if message.readings is not None:
                refusal = None
                if message.t > newest and not self._timeline.is_within_newest_step(message.t):
                    self._add_sample(message)
                else:
                    refusal = self._add_late(message)
                has_only_inputs = refusal == NO_VALUE and message.inputs is not None
                reason = reason if has_only_inputs else refusal
        except MheError:
            self.drop(message.topic, FAILED)
            raise
        if reason:
            self.drop(message.topic, reason)
            if reason == TOO_LATE and message.received is not None:
                self._watch_for_jump_back(message)
            return
        tally = self.tallies[message.topic]
        tally.used += 1
        tally.late += message.t < newest

    def _hold_inputs(self, message: Message) -> str | None:
        assert message.inputs is not None
        if not any(abs(value) < LARGEST for value in message.inputs.tolist()):
            return NO_VALUE
        # One that is too late for its own time still holds from the window's start.
        self.estimator.set_input(message.t, message.inputs)
        self._forecast.set_input(message.t, message.inputs)
        if self._history.count > _MOST_PENDING_INPUTS:
            self._move_on_without_readings()
        is_late = message.t < self._timeline.progress.time
        return TOO_LATE if is_late and not self._timeline.covers(message.t) else None

    def _move_on_without_readings(self) -> None:
        timeline, times = self._timeline, self._history.time[: self._history.count]
        if times[-_MOST_PENDING_INPUTS] > timeline.progress.time:
            t, config = float(times[-_MOST_PENDING_INPUTS // 2]), timeline.config
            if config.model.discrete and timeline.progress.last:
                if not config.period:
                    return
                t -= (t - timeline.progress.time) % config.period
            if t > timeline.progress.time:
                self.estimator.step(t, None)

    def _add_sample(self, message: Message) -> None:
        estimate = self.estimator.estimate(message.readings, message.t, None, message.stds)
        if message.t > self._published:
            self._published = message.t
            self.listener.on_estimate(estimate, message.stamp)
        self._newest, self._forecast.is_running = message, False
        if self._late_run:
            self._late_run = []
        self.listener.on_readings(message, estimate)

    def _add_late(self, message: Message) -> str | None:
        assert message.readings is not None
        if not self._timeline.covers(message.t):
            return TOO_LATE
        t = min(message.t, self._timeline.progress.time)  # Later, it is in the same discrete step.
        self._timeline.note_sample_within_step(message.t)
        estimate = self.estimator.insert(t, message.readings, message.stds)
        if estimate is None:
            return NO_VALUE if np.isnan(message.readings).all() else REPEATED
        self._forecast.is_running = False
        if message.t > max(t, self._published):
            self._published = message.t
            self.listener.on_estimate(estimate._at(message.t), message.stamp)
        self.listener.on_readings(message, estimate)
        return None

    def _watch_for_jump_back(self, message: Message) -> None:
        """Without a clock to say so, a bag that loops shows only in its stamps."""
        if message.readings is None or not self.guard.went_back(message):
            return
        self._late_run = [*self._late_run[: _LATE_RUN - 1], message]
        waited = (message.received or 0.0) - (self._late_run[0].received or 0.0)
        if len(self._late_run) >= _LATE_RUN and waited >= _LATE_SECONDS:
            back = self._timeline.progress.time - message.t
            logger.warning("Stamps jumped back by %.6g s, and stayed there. Starting anew.", back)
            self.reset()
