"""Feeds an estimator with messages in their order of arrival.

An estimate depends on the messages and that order, and never on when `prepare` or `predict` ran.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mhe_ros.config.records import Input
from mhe_ros.errors import MheError
from mhe_ros.estimator.estimator import Estimator, inside_of
from mhe_ros.estimator.results import Estimate, at_time, with_status
from mhe_ros.estimator.status import GAP, joined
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
    seconds,
)
from mhe_ros.stream.outlet import Listener, Outlet
from mhe_ros.stream.silence import Silence

__all__ = ["Listener", "Stream"]
logger = logging.getLogger("mhe_ros")

# With no readings, the window still moves after so many inputs, to keep memory and work bounded.
_MOST_PENDING_INPUTS = 2000
# Going back in time may redo so many entries of the journal for each sample, and so many at once.
# Beyond that, late messages wait, and then go together.
_EARNED, _MOST_CREDIT = 30, 20_000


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
        self._has_ticks = 0 < self._rate < math.inf
        self._has_timeouts = any(u.timeout is not None for u in self._inside.config.inputs)
        self._ahead: list[tuple[Message, Estimate, int]] = []  # with the clocks' shift
        self._begin()

    def _begin(self) -> None:
        self._silence = Silence(self._inside.config)
        self._companions = Companions(self._inside.config)
        self.intake = Intake(self._inside.config, self._inside, self.drop, bool(self._inside.last))
        self._outlet = Outlet(self._inside, self.listener, self._silence, self._forecast)
        self.output_clock = self._outlet.clock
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
        return self._outlet.waiting is not None

    def overdue(self) -> list[str]:
        """The sensors and inputs that have stopped."""
        return self._silence.overdue(max(self._inside.newest, self._outlet.predicted))

    def push(self, message: Message) -> None:
        for admitted in self._admit(message):
            self._use(admitted)

    def push_all(self, messages: Iterable[Message]) -> None:
        """The same for many, and quicker: the estimator goes ahead through plain samples, and the
        listener hears of them afterwards. So each part stays in the processor's caches."""
        may_go_ahead = not (self.intake.is_needed or self._rate or self._has_timeouts)
        try:
            for message in messages:
                for admitted in self._admit(message):
                    if may_go_ahead and self._is_plain(admitted):
                        self._go_ahead(admitted)
                    else:
                        self._catch_up()
                        self._use(admitted)
        finally:
            self._catch_up()

    def release(self) -> None:
        self._outlet.release()

    def predict(self, now: float) -> None:
        """Publish what is due by then, on the clock of receipt, though no message has come."""
        self._outlet.predict(now)

    def finish(self) -> None:
        """No more messages will come."""
        for message in self.clocks.flush():
            self._use(message)
        self.release()
        if self._late:
            self._use_late()

    def prepare(self, expected: float | None = None) -> None:
        """The preparation phase, for a sample at the `expected` time or when one is due."""
        newest, inside = self._outlet.newest, self._inside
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

    def _start_over(self) -> None:
        self._catch_up()
        self.release()
        for message in self._late:
            self.drop(message.topic, TOO_LATE)
        self.estimator.reset()
        self.resets += 1
        self._begin()

    def _admit(self, message: Message) -> Sequence[Message]:
        if message.received is None:
            return (message,)
        self._inside.expect_late_data()
        return self.clocks.admit(message)

    def _is_plain(self, message: Message) -> bool:
        return (
            message.readings is not None
            and self._outlet.predicted == -math.inf
            and not (self._late or self._outlet.waiting)
            and self._inside.is_new_sample(message.t)
        )

    def _go_ahead(self, message: Message) -> None:
        try:
            if message.inputs is not None:
                self._hold_inputs(message)
            estimate = self.estimator.estimate(message.readings, message.t, None, message.stds)
        except MheError:
            self.drop(message.topic, FAILED)
            raise
        self._ahead.append((message, estimate, self.clocks.shift))

    def _catch_up(self) -> None:
        ahead, self._ahead = self._ahead, []
        for message, estimate, shift in ahead:
            self._silence.hear(message, message.t)
            if self._outlet.waiting:
                self.release()
            self._pass_on(message, estimate, shift)
            self.tallies[message.topic].used += 1

    def _use(self, message: Message) -> None:
        inside, newest = self._inside, self._inside.newest
        if self.intake.is_needed:
            if (taken := self.intake.take(message)) is None:
                return
            message = taken
        silence, (t, inputs, readings) = self._silence, message[1:4]
        try:
            if self._has_ticks:
                self._outlet.fill_ticks(message.t)
            if t > silence.next_lapse:
                self._let_inputs_lapse(t)
            silence.hear(message, t if t > newest else newest)
            if t < newest and not inside.covers(t):
                self._take_back_in_time(message)
                return
            reason = None if inputs is None else self._hold_inputs(message)
            if readings is not None:
                refusal = None
                if inside.is_new_sample(t):
                    self._add_sample(message)
                else:
                    refusal = self._add_late(message)
                has_only_inputs = refusal == NO_VALUE and inputs is not None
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
        self._outlet.keep_pace(message)
        if message.inputs is None or self.intake.awaits_inputs:
            return
        if self._inside.last is None:
            self._outlet.publish_sample(self.estimator.step(message.t, None), message.stamp)
        else:
            self._outlet.answer_inputs(message)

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
        self.listener.on_inputs(message)
        if self._inside.input_count > _MOST_PENDING_INPUTS:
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
        if self._outlet.waiting:
            self.release()
        estimate = self.estimator.estimate(message.readings, message.t, None, message.stds)
        self._pass_on(message, estimate, self.clocks.shift)

    def _pass_on(self, message: Message, estimate: Estimate, shift: int) -> None:
        is_after_gap = self._silence.is_after_gap(message.t)
        if shift != self.output_clock.shift:
            self.output_clock.follow(shift, message.t)
            is_after_gap = True
        if is_after_gap:
            estimate = with_status(estimate, joined(estimate.status, GAP))
        if silent := self._silence.overdue(message.t):
            self._warn_of_silence(silent, message.t)
            estimate = with_status(
                estimate, joined(estimate.status, f"silent: {', '.join(silent)}")
            )
        self._outlet.note_sample(message)
        self._credit, self._forecast.is_running = min(self._credit + _EARNED, _MOST_CREDIT), False
        if message.received is not None and self._companions.open(message.topic, message.t):
            self._outlet.waiting = estimate
        else:
            self._outlet.publish_sample(estimate, message.stamp)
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
        if self._outlet.waiting:
            status = joined(self._outlet.waiting.status, estimate.status if is_companion else "ok")
            self._outlet.waiting = with_status(estimate, status)
        if is_complete or message.t > t:
            self.release()
        if message.t > t:
            self._outlet.publish_sample(at_time(estimate, message.t), message.stamp)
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
        if self._outlet.waiting and self._inside.last:
            self._outlet.waiting = with_status(self._inside.last, self._outlet.waiting.status)
        for message, estimate in zip(messages, estimates, strict=True):
            has_readings = message.readings is not None and not np.isnan(message.readings).all()
            if estimate:
                self.listener.on_readings(message, estimate)
            is_used = estimate or (not has_readings and _has_value(message.inputs))
            self._count(message, None if is_used else REPEATED if has_readings else NO_VALUE, True)


def _has_value(values: NDArray[Any] | None) -> bool:
    for value in () if values is None else values.tolist():  # noqa: SIM110 - `any` is slower
        if -LARGEST < value < LARGEST:
            return True
    return False
