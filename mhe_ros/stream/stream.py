"""Feeds an estimator with messages in their order of arrival.

An estimate depends on the messages and that order, and never on when `prepare` or `predict` ran.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from mhe_ros.config.records import Input
from mhe_ros.errors import MheError
from mhe_ros.estimator.estimator import Estimator, inside_of
from mhe_ros.estimator.results import Estimate, at_time, with_status
from mhe_ros.estimator.status import GAP, OK, PREDICTED, joined, lasting
from mhe_ros.solver.records import LARGEST
from mhe_ros.stream.clocks import Clocks
from mhe_ros.stream.companions import Companions
from mhe_ros.stream.intake import Intake
from mhe_ros.stream.message import (
    FAILED,
    NO_VALUE,
    REPEATED,
    TOO_LATE,
    Message,
    Tally,
    received_at,
    seconds,
)
from mhe_ros.stream.output_clock import OutputClock
from mhe_ros.stream.rate import Ticks
from mhe_ros.stream.silence import Silence

logger = logging.getLogger("mhe_ros")

# With no readings, the window still moves after so many inputs, to keep memory and work bounded.
_MOST_PENDING_INPUTS = 2000
# Going back in time may redo so many entries of the journal for each sample, and so many at once.
# Beyond that, late messages wait, and then go together.
_EARNED, _MOST_CREDIT = 30, 20_000
# Seconds by which estimates at a `rate` may be ahead of the readings: at all, and where they follow
# the clock of receipt.
_LONGEST_LEAD, _LONGEST_LAG = 0.5, 5.0


class Listener:
    """Hears what a stream does."""

    def on_estimate(self, estimate: Estimate, stamp: int | None) -> None:
        """An estimate to publish. Times strictly increase, except across a reset, and where
        readings come for a time that has been predicted."""

    def on_readings(self, message: Message, estimate: Estimate) -> None:
        """The readings were used, and `estimate` has their innovations."""

    def on_drop(self, topic: str, reason: str) -> None:
        """A message was not used."""


class Stream:
    def __init__(self, estimator: Estimator, listener: Listener) -> None:
        self.estimator, self.listener = estimator, listener
        self._inside = inside_of(estimator)
        self._forecast = self._inside.forecast()
        self.tallies: defaultdict[str, Tally] = defaultdict(Tally)
        self.resets = 0
        self.clocks = Clocks(self._inside.config, self.drop, self._start_over, self._inside.newest)
        self._advised: set[str] = set()
        self._rate = self._inside.config.rate
        self._ticks = Ticks(self._rate)
        self._lead = _LONGEST_LAG if self._inside.config.predicts_to_now else _LONGEST_LEAD
        self._begin()

    def _begin(self) -> None:
        self.output_clock = OutputClock()
        self._silence = Silence(self._inside.config)
        self._companions = Companions(self._inside.config)
        self.intake = Intake(self._inside.config, self._inside, self.drop, bool(self._inside.last))
        self._unsaid = OK
        self._latest: Message | None = None  # of any kind, if there is a `rate`
        self._newest: Message | None = None  # the last one whose readings made a new sample
        self._heard_at = self._published = self._predicted = -math.inf
        self._waiting: Estimate | None = None  # for the other topics of its stamp
        self._late: list[Message] = []  # too late for the window, and not yet for the journal
        self._credit, self._forecast.is_running = _MOST_CREDIT, False

    @property
    def interval(self) -> float:
        """The expected time between samples, or zero while that is not known."""
        return self._inside.interval

    @property
    def is_prepared(self) -> bool:
        return self._inside.has_prepared_window

    @property
    def is_waiting(self) -> bool:
        """Whether an estimate is held back for more readings. `release` ends that."""
        return self._waiting is not None

    def overdue(self) -> list[str]:
        """The sensors and inputs that have stopped."""
        return self._silence.overdue(max(self._inside.newest, self._predicted))

    def push(self, message: Message) -> None:
        if message.received is None:
            self._use(message)
            return
        self._inside.expect_late_data()
        for admitted in self.clocks.admit(message):
            self._use(admitted)

    def release(self) -> None:
        if (estimate := self._waiting) is not None and self._newest:
            self._waiting = None
            self._publish_sample(estimate, self._newest.stamp)

    def finish(self) -> None:
        """No more messages will come."""
        for message in self.clocks.flush():
            self._use(message)
        self.release()
        if self._late:
            self._use_late()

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
        if self._ticks:
            self._tick(now)
            return
        newest, interval = self._newest, self.interval
        if newest is None or not interval or now - self._heard_at < self._timeout:
            return
        self.release()
        steps = math.floor((now - self._heard_at) / interval) - 1
        t = newest.t + steps * interval
        if max(self._published, self._predicted, self._inside.newest) < t < 1e18:
            self._predicted = t
            stamp = None if newest.stamp is None else newest.stamp + round(steps * interval * 1e9)
            prediction = self._forecast.at(t, self._silence.lapses_before(t))
            self.listener.on_estimate(*self.output_clock.stamped(prediction, stamp))

    def drop(self, topic: str, reason: str, count: int = 1) -> None:
        self.tallies[topic].dropped[reason] += count
        self.listener.on_drop(topic, reason)

    def reset(self) -> None:
        """Go back to the prior, and let time start anew."""
        self.clocks.reset()
        self._start_over()

    def overrule(self, change: Callable[[Estimator], None]) -> None:
        """Change the estimator from outside. Predictions follow it."""
        self.release()
        if self._late:
            self._use_late()
        change(self.estimator)
        self._forecast.is_running = False

    @property
    def _timeout(self) -> float:
        return self._inside.config.timeout or max(3 * self.interval, 0.5)

    def _start_over(self) -> None:
        self.release()
        for message in self._late:
            self.drop(message.topic, TOO_LATE)
        self.estimator.reset()
        self.resets += 1
        self._begin()

    def _use(self, message: Message) -> None:
        inside, newest = self._inside, self._inside.newest
        if self.intake.is_needed:
            if (taken := self.intake.take(message)) is None:
                return
            message = taken
        try:
            if self._ticks and self._latest:
                self._fill_ticks(message.t)
            if message.t > self._silence.next_lapse:
                self._let_inputs_lapse(message.t)
            if message.inputs is not None:
                self._silence.hear_inputs(message.inputs, message.t, max(message.t, newest))
            if message.readings is not None:
                self._silence.hear_readings(message.readings, max(message.t, newest))
            if message.t < newest and not inside.covers(message.t):
                self._take_back_in_time(message)
                return
            reason = None if message.inputs is None else self._hold_inputs(message)
            if message.readings is not None:
                refusal = None
                if inside.is_new_sample(message.t):
                    self._add_sample(message)
                else:
                    refusal = self._add_late(message)
                has_only_inputs = refusal == NO_VALUE and message.inputs is not None
                reason = reason if has_only_inputs else refusal
            if self._rate and message.t >= newest:
                self._keep_pace(message)
        except MheError:
            self.drop(message.topic, FAILED)
            raise
        self._count(message, reason, message.t < newest)
        if self._late and self._credit >= 0:
            self._use_late()

    def _keep_pace(self, message: Message) -> None:
        if self._latest is None or message.t >= self._latest.t:
            self._latest = message
        if self._inside.config.predicts_to_now:
            self._tick(received_at(message))
        if message.inputs is None or self.intake.awaits_inputs:
            return
        if self._inside.last is None:
            self._publish_sample(self.estimator.step(message.t, None), message.stamp)
        elif not self._ticks and message.t > max(self._inside.newest, self._published):
            self.release()
            self._publish(self._between_samples(message.t), message.stamp)

    def _fill_ticks(self, end: float) -> None:
        since = max(self._published, self._inside.newest)
        if self._predicted - end < self._lead:  # Else they have run ahead, and are overruled.
            since = max(since, self._predicted)
        for t, stamp in (
            self._ticks.between(since, end) if self._inside.last and since < end else ()
        ):
            self.release()
            self._publish(self._between_samples(t), stamp)

    def _tick(self, now: float) -> None:
        """The last tick up to now, if no message has brought it yet."""
        if not (self._latest and self._inside.last):
            return
        end = self._latest.t + now - received_at(self._latest)
        if self._inside.config.predicts_to_now and abs(now - end) < _LONGEST_LAG:
            end = max(end, now)
        since = max(self._published, self._predicted, self._inside.newest, end - _LONGEST_LEAD)
        for t, stamp in self._ticks.between(since, end) if since < end < 1e18 else ():
            self.release()
            self._predicted = t
            self.listener.on_estimate(*self.output_clock.stamped(self._between_samples(t), stamp))

    def _between_samples(self, t: float) -> Estimate:
        inside, silent = self._inside, self._silence.overdue(t)
        status = lasting(inside.last.status) if inside.last else OK
        if self._unsaid != OK:
            status, self._unsaid = joined(self._unsaid, status), OK
        if self._newest is None or t - self._newest.t > self._timeout:
            status = joined(PREDICTED, status)
        if silent:
            status = joined(status, f"silent: {', '.join(silent)}")
        if t <= self._silence.next_lapse and (estimate := inside.between_samples(t, status)):
            return estimate
        estimate = self._forecast.at(t, self._silence.lapses_before(t))
        return with_status(estimate, joined(status, lasting(estimate.status)))

    def _count(self, message: Message, reason: str | None, is_late: bool) -> None:
        if reason:
            self.drop(message.topic, reason)
        else:
            tally = self.tallies[message.topic]
            tally.used += 1
            tally.late += is_late

    def _let_inputs_lapse(self, t: float) -> None:
        for lapse, values in self._silence.lapses_before(t):
            self.estimator.set_input(lapse, values)
            self._forecast.set_input(lapse, values)
        self._silence.forget_lapses_before(t)

    def _hold_inputs(self, message: Message) -> str | None:
        assert message.inputs is not None
        if not _has_value(message.inputs):
            return NO_VALUE
        self.estimator.set_input(message.t, message.inputs)
        self._forecast.set_input(message.t, message.inputs)
        if len(self._inside.input_times()) > _MOST_PENDING_INPUTS:
            self._move_on_without_readings()
        return None

    def _move_on_without_readings(self) -> None:
        inside, times = self._inside, self._inside.input_times()
        if times[-_MOST_PENDING_INPUTS] > inside.newest:
            t, config = float(times[-_MOST_PENDING_INPUTS // 2]), inside.config
            if config.model.discrete and inside.last:
                if not config.period:
                    return
                t -= (t - inside.newest) % config.period
            if t > inside.newest:
                self.release()
                self.estimator.step(t, None)

    def _add_sample(self, message: Message) -> None:
        if self._waiting:
            self.release()
        estimate = self.estimator.estimate(message.readings, message.t, None, message.stds)
        is_after_gap = self._silence.is_after_gap(message.t)
        if self.clocks.shift != self.output_clock.shift:
            self.output_clock.follow(self.clocks.shift, message.t)
            is_after_gap = True
        if is_after_gap:
            estimate = with_status(estimate, joined(estimate.status, GAP))
        if silent := self._silence.overdue(message.t):
            self._warn_of_silence(silent, message.t)
            estimate = with_status(
                estimate, joined(estimate.status, f"silent: {', '.join(silent)}")
            )
        # While the clock of receipt stalls, the stamps tell how time goes on.
        before, self._newest = self._newest, message
        has_stalled = before is not None and received_at(before) == received_at(message)
        self._heard_at = (
            self._heard_at + message.t - before.t
            if before and has_stalled
            else received_at(message)
        )
        self._credit, self._forecast.is_running = min(self._credit + _EARNED, _MOST_CREDIT), False
        if message.received is not None and self._companions.open(message.topic, message.t):
            self._waiting = estimate
        else:
            self._publish_sample(estimate, message.stamp)
        self.listener.on_readings(message, estimate)

    def _warn_of_silence(self, names: list[str], t: float) -> None:
        for signal in self._inside.config.signals:
            if signal.name in names and signal.name not in self._advised:
                self._advised.add(signal.name)
                where = f" on {signal.source.topic}" if signal.source.topic else ""
                advice = ""
                if isinstance(signal, Input) and signal.timeout is None:
                    advice = " Its last value holds; `timeout` and `fallback` can say otherwise."
                logger.warning("At t = %.12g: '%s'%s has stopped.%s", t, signal.name, where, advice)

    def _publish_sample(self, estimate: Estimate, stamp: int | None) -> None:
        if self._inside.config.publishes_samples or self._ticks.has(estimate.t):
            self._publish(estimate, stamp)
        elif estimate.status != OK:  # The next estimate tells of it.
            self._unsaid = joined(self._unsaid, estimate.status)

    def _publish(self, estimate: Estimate, stamp: int | None) -> None:
        """A prediction that is only a little ahead stands. One further ahead is overruled."""
        lead = self._predicted - estimate.t
        near = self._lead if self._ticks else min(2 * self.interval, self._timeout)
        if estimate.t > self._published and not 0 <= lead < near:
            self._published, self._predicted = estimate.t, -math.inf
            self.listener.on_estimate(*self.output_clock.stamped(estimate, stamp))

    def _add_late(self, message: Message) -> str | None:
        assert message.readings is not None
        t = min(message.t, self._inside.newest)  # Later, it is in the same discrete step.
        self._inside.note_sample_within_step(message.t)
        estimate = self.estimator.insert(t, message.readings, message.stds)
        if estimate is None:
            return NO_VALUE if np.isnan(message.readings).all() else REPEATED
        self._forecast.is_running = False
        is_companion = message.t == estimate.t and message.received is not None
        is_complete = is_companion and not self._companions.join(message.topic, t)
        if self._waiting:
            status = joined(self._waiting.status, estimate.status if is_companion else "ok")
            self._waiting = with_status(estimate, status)
        if is_complete or message.t > t:
            self.release()
        if message.t > t:
            self._publish_sample(at_time(estimate, message.t), message.stamp)
        self.listener.on_readings(message, estimate)
        return None

    def _take_back_in_time(self, message: Message) -> None:
        if self._inside.reaches(message.t):
            self._late.append(message)
            if self._credit >= 0:
                self._use_late()
            return
        if message.inputs is not None:  # It still holds from the window's start.
            self._hold_inputs(message)
        self.drop(message.topic, TOO_LATE)
        if message.topic not in self._advised and (advice := self._inside.why_too_late(message.t)):
            self._advised.add(message.topic)
            logger.warning("%s comes too late to be used. %s", message.topic, advice)

    def _use_late(self) -> None:
        messages, self._late, self._forecast.is_running = self._late, [], False
        data = [(m.t, m.inputs, m.readings, m.stds) for m in messages]
        estimates, work = self._inside.go_back(data)
        self._credit -= work
        if self._waiting and self._inside.last:
            self._waiting = with_status(self._inside.last, self._waiting.status)
        for message, estimate in zip(messages, estimates, strict=True):
            has_readings = message.readings is not None and not np.isnan(message.readings).all()
            if estimate:
                self.listener.on_readings(message, estimate)
            is_used = estimate or (not has_readings and _has_value(message.inputs))
            self._count(message, None if is_used else REPEATED if has_readings else NO_VALUE, True)


def _has_value(values: np.ndarray | None) -> bool:
    return values is not None and any(abs(value) < LARGEST for value in values.tolist())
