"""Moves messages from the subscriptions through the stream to the publishers."""

import logging
import time
from collections.abc import Callable
from typing import Any

from mhe_ros.errors import DataError, MheError
from mhe_ros.estimator.estimator import Estimator, inside_of
from mhe_ros.estimator.results import Estimate, is_between_samples
from mhe_ros.estimator.status import PREDICTED, words_of
from mhe_ros.ros.backlog import Backlog
from mhe_ros.ros.frame_listener import FrameListener
from mhe_ros.ros.health import Health
from mhe_ros.ros.overload import Overload
from mhe_ros.ros.publishers import Publishers
from mhe_ros.ros.receipt_clock import ReceiptClock
from mhe_ros.ros.sources import Source, Taken
from mhe_ros.ros.timers import steady_timer
from mhe_ros.stream.decoder import decoders_of
from mhe_ros.stream.message import (
    BEFORE_JUMP,
    MALFORMED,
    NO_CLOCK,
    OVERLOAD,
    Message,
    nanoseconds,
    seconds,
)
from mhe_ros.stream.static_frames import NoTransform
from mhe_ros.stream.stream import Listener, Stream
from mhe_ros.stream.wire_reader import WireReader

logger = logging.getLogger("mhe_ros")

# Seconds after a sample: long enough for the estimate to get out, and for a burst to pass.
_PREPARATION_DELAY = 0.0005
_PREDICTION_PERIODS = (0.05, 0.25)
_LONGEST_COMPANION = 0.1  # that an estimate waits for the other topics of its stamp
_DISCOVERY_PERIOD, _HEALTH_PERIOD = 0.2, 1.0
# Readings that have waited so many seconds in the queue are dropped, to catch up.
_LONGEST_WAIT = 3.0


class Wiring(Listener):
    def __init__(self, node: Any, estimator: Estimator) -> None:
        self._node, self.config = node, inside_of(estimator).config
        self.stream = Stream(estimator, self)
        self._frames = FrameListener(node, self.config, self._decode_and_push, self.stream.drop)
        decoders = decoders_of(self.config, node.resolve_topic_name, self._frames.frames)
        self._sources = [Source(node, d, self._on_message, self._lose) for d in decoders.values()]
        self._backlog, self._overload = Backlog(self._sources), Overload(inside_of(estimator))
        self._clock = ReceiptClock(node, self._on_jump_back)
        self.health = Health(node, self.stream, self._sources, self._overload)
        self._publishers = Publishers(node, estimator, self.health.note_error)
        self._timers: list[Any] = []
        self._preparation_time = self._estimation_time = self._heard_at = 0.0
        self._pushed_at: float | None = None  # while a message is on its way through the stream
        self._was_prepared, self._is_predicting, self._is_simulated = True, False, False

    def start(self) -> None:
        shortest, longest = _PREDICTION_PERIODS
        tick = 1 / self.config.rate if self.config.rate else 0.0
        tasks = (
            (_PREPARATION_DELAY, self._prepare),
            (tick or min(max(self.config.period or 0.0, shortest), longest), self._predict),
            (_DISCOVERY_PERIOD, self._discover),
            (_HEALTH_PERIOD, self._report),
            (_LONGEST_COMPANION, self._release),
        )
        self._timers = [
            steady_timer(self._node, period, self._guarded(task)) for period, task in tasks
        ]
        self._discover()
        logger.info("Estimating %s.", ", ".join(self.config.names[:20]))

    def stop(self) -> None:
        for timer in self._timers:
            self._node.destroy_timer(timer)
        self._timers = []
        self._backlog.clear()
        for source in self._sources:
            source.close()

    def close(self) -> None:
        self.stop()
        self._frames.close()
        self._publishers.close()
        self.health.close()

    def overrule(self, change: Callable[[Estimator], None]) -> None:
        self.stream.overrule(change)
        self._prepare_soon()

    def on_estimate(self, estimate: Estimate, stamp: int | None) -> None:
        took = time.perf_counter() - self._pushed_at if self._pushed_at else 0.0
        stamp = nanoseconds(estimate.t) if stamp is None else stamp
        self._publishers.publish_estimate(estimate, stamp)
        if self._is_predicting or (self.config.rate and is_between_samples(estimate)):
            self.health.predictions += PREDICTED in words_of(estimate.status)
        elif self.config.publishes_samples:
            self._note_sample(estimate, stamp, took)

    def _note_sample(self, estimate: Estimate, stamp: int | None, took: float) -> None:
        stamp = nanoseconds(estimate.t) if stamp is None else stamp
        phases = self._preparation_time, self._estimation_time + took, self._was_prepared
        self._preparation_time, self._estimation_time, self._was_prepared = 0.0, 0.0, True
        self._publishers.publish_details(estimate, stamp, *phases)
        self.health.note_sample(*phases)
        self._pushed_at = self._pushed_at and time.perf_counter()

    def on_readings(self, message: Message, estimate: Estimate) -> None:
        self.health.note_readings(estimate)
        if not self.config.publishes_samples and self._pushed_at and message.t == estimate.t:
            self._note_sample(estimate, message.stamp, time.perf_counter() - self._pushed_at)

    def _on_message(self, source: Source, taken: Taken) -> None:
        self._is_simulated = self._clock.is_simulated
        try:
            # A simulated clock ticks between the messages, and only the executor has that order.
            if self._is_simulated:
                self._take(source, taken)
            else:
                self._backlog.add(source, taken)
                self._work_off()
        except Exception as error:
            self._survive(error)
        self._prepare_soon()

    def _work_off(self) -> None:
        for batch in self._backlog.turn():
            if len(batch) == 1:
                self._take(*batch[0])
                continue
            with self._publishers.together():
                for entry in batch:
                    self._take(*entry)
        self._overload.note_turn(self._backlog.is_behind)

    def _lose(self, topic: str, reason: str, count: int = 1) -> None:
        self.stream.drop(topic, reason, count)
        self._overload.note_loss()

    def _take(self, source: Source, taken: Taken) -> None:
        arrival, data = taken
        if (received := self._clock.now() if self._is_simulated else arrival) is None:
            self.stream.drop(source.topic, NO_CLOCK)
        else:
            self._frames.pass_on((source.reader, data, received, arrival))

    def _prepare_soon(self) -> None:
        if self._timers and (self._backlog or not self.stream.is_prepared):
            self._timers[0].reset()

    def _decode_and_push(
        self, reader: WireReader, data: bytes, received: int, arrival: int
    ) -> None:
        """Raises only NoTransform."""
        decoder = reader.decoder
        try:
            try:
                decoded = reader.decode(data, received, self._is_simulated)
            except NoTransform:
                raise
            except DataError:
                self.stream.drop(decoder.topic, MALFORMED)
                raise
            if not decoded:
                self.stream.drop(decoder.topic, decoder.why_nothing)
            for part in decoded:
                self._push(part, (time.time_ns() - arrival) / 1e9)
        except NoTransform:
            raise
        except Exception as error:
            self._survive(error)

    def start_relative_poses_anew(self) -> None:
        for source in self._sources:
            source.decoder.forget_poses()

    def _push(self, message: Message, waited: float) -> None:
        if self._clock.is_from_before_jump(message.t):
            self.stream.drop(message.topic, BEFORE_JUMP)
            return
        if message.readings is not None or self.config.rate:
            self._heard_at = time.monotonic()
            if waited > _LONGEST_WAIT and self._clock.is_behind():
                self._lose(message.topic, OVERLOAD)
                return
        was_waiting = self.stream.is_waiting
        if not was_waiting:
            self._was_prepared = self.stream.is_prepared or self.stream.estimator.time is None
        self._pushed_at = time.perf_counter()
        try:
            self.stream.push(message)
            if self.stream.is_waiting:
                self._estimation_time += time.perf_counter() - self._pushed_at
                if not was_waiting or self._timers[4].is_canceled():
                    self._timers[4].reset()
        finally:
            self._pushed_at = None

    def _prepare(self) -> None:
        if self._backlog:  # The timer goes on, and comes back for the preparation.
            self._work_off()
            return
        self._timers[0].cancel()
        started = time.perf_counter()
        self.stream.prepare()
        self._preparation_time += time.perf_counter() - started

    def _predict(self) -> None:
        now = self._clock.now()
        # While a backlog is worked off, the sensors only seem silent.
        patience = min(_PREDICTION_PERIODS[0], self._timers[1].timer_period_ns / 1e9)
        if now is not None and (
            self.config.predicts_to_now or time.monotonic() - self._heard_at > patience
        ):
            if self.stream.is_waiting:
                return
            self._is_predicting = True
            try:
                self.stream.predict(seconds(now))
            finally:
                self._is_predicting = False

    def _release(self) -> None:
        self._timers[4].cancel()
        self.stream.release()

    def _on_jump_back(self, t: float) -> bool:
        if is_loop := self.stream.clocks.is_loop(t):
            self.stream.reset()
        return is_loop

    def _discover(self) -> None:
        if all([source.connect() for source in self._sources]):  # noqa: C419 - each must run
            self._timers[2].cancel()

    def _report(self) -> None:
        self._frames.work_off()
        for source in self._sources:
            source.connect()
        self.health.publish(has_clock=self._clock.now() is not None)

    def _guarded(self, task: Callable[[], None]) -> Callable[[], None]:
        def run() -> None:
            try:
                task()
            except Exception as error:
                self._survive(error)

        return run

    def _survive(self, error: Exception) -> None:
        """No message and no fault of the model may end the node."""
        is_expected = isinstance(error, MheError)
        self.health.note_error(str(error) if is_expected else repr(error), not is_expected)
