"""Feeds an estimator with messages in their order of arrival.

An estimate depends on the messages and that order, and never on when `prepare` or `predict` ran.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from mhe_ros.errors import MheError
from mhe_ros.estimator.estimator import Estimator, inside_of
from mhe_ros.estimator.results import Estimate, at_time
from mhe_ros.solver.records import LARGEST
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
        self._inside = inside_of(estimator)
        self._forecast, config = self._inside.forecast(), self._inside.config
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
        return self._inside.interval

    @property
    def is_prepared(self) -> bool:
        return self._inside.has_prepared_window

    def push(self, message: Message) -> None:
        if message.received is None:
            self._use(message)
            return
        span = self.interval * self._inside.config.method.horizon or 20 * self.interval or 1.0
        for admitted in self.guard.admit(message, span):
            self._use(admitted)

    def prepare(self, expected: float | None = None) -> None:
        """The preparation phase, for a sample at the `expected` time or when one is due."""
        newest, inside = self._newest, self._inside
        if inside.has_prepared_sample or inside.last is None or inside.is_full:
            return
        t = inside.newest + self.interval
        if newest is not None and newest.stamp is not None and newest.t == inside.newest:
            t = seconds(newest.stamp + round(self.interval * 1e9))  # as exact as a regular stamp
        t = t if expected is None else expected
        if inside.newest < t < 1e18:
            self.estimator.prepare(t)
        else:
            inside.prepare_window()

    def predict(self, now: float) -> None:
        """If the sensors have been silent until `now`, by the clock of receipt, publish a
        prediction. It lies a period back, so that a sample on its way is still the newer one."""
        newest, interval = self._newest, self.interval
        if newest is None or not interval:
            return
        silence = now - (newest.t if newest.received is None else newest.received)
        if silence < (self._inside.config.timeout or max(3 * interval, 0.5)):
            return
        steps = math.floor(silence / interval) - 1
        t = newest.t + steps * interval
        if max(self._published, self._inside.newest) < t < 1e18:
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
        newest = self._inside.newest
        try:
            reason = None if message.inputs is None else self._hold_inputs(message)
            if message.readings is not None:
                refusal = None
                if self._inside.is_new_sample(message.t):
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
        if len(self._inside.input_times()) > _MOST_PENDING_INPUTS:
            self._move_on_without_readings()
        is_late = message.t < self._inside.newest
        return TOO_LATE if is_late and not self._inside.covers(message.t) else None

    def _move_on_without_readings(self) -> None:
        inside, times = self._inside, self._inside.input_times()
        if times[-_MOST_PENDING_INPUTS] > inside.newest:
            t, config = float(times[-_MOST_PENDING_INPUTS // 2]), inside.config
            if config.model.discrete and inside.last:
                if not config.period:
                    return
                t -= (t - inside.newest) % config.period
            if t > inside.newest:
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
        if not self._inside.covers(message.t):
            return TOO_LATE
        t = min(message.t, self._inside.newest)  # Later, it is in the same discrete step.
        self._inside.note_sample_within_step(message.t)
        estimate = self.estimator.insert(t, message.readings, message.stds)
        if estimate is None:
            return NO_VALUE if np.isnan(message.readings).all() else REPEATED
        self._forecast.is_running = False
        if message.t > max(t, self._published):
            self._published = message.t
            self.listener.on_estimate(at_time(estimate, message.t), message.stamp)
        self.listener.on_readings(message, estimate)
        return None

    def _watch_for_jump_back(self, message: Message) -> None:
        """Without a clock to say so, a bag that loops shows only in its stamps."""
        if message.readings is None or not self.guard.went_back(message):
            return
        self._late_run = [*self._late_run[: _LATE_RUN - 1], message]
        waited = (message.received or 0.0) - (self._late_run[0].received or 0.0)
        if len(self._late_run) >= _LATE_RUN and waited >= _LATE_SECONDS:
            back = self._inside.newest - message.t
            logger.warning("Stamps jumped back by %.6g s, and stayed there. Starting anew.", back)
            self.reset()
