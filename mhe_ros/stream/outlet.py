"""When estimates go out: with their samples, at a `rate`, or as predictions in a silence."""

import math

from mhe_ros.estimator.forecast import Forecast
from mhe_ros.estimator.inside import Inside
from mhe_ros.estimator.results import Estimate, with_status
from mhe_ros.estimator.status import OK, PREDICTED, joined, lasting
from mhe_ros.stream.message import Message, received_at
from mhe_ros.stream.output_clock import OutputClock
from mhe_ros.stream.rate import Ticks
from mhe_ros.stream.silence import Silence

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

    def on_inputs(self, message: Message) -> None:
        """They were used."""

    def on_drop(self, topic: str, reason: str) -> None:
        """A message was not used."""


class Outlet:
    def __init__(
        self, inside: Inside, listener: Listener, silence: Silence, forecast: Forecast
    ) -> None:
        self._inside, self._listener = inside, listener
        self._silence, self._forecast = silence, forecast
        self.clock, self.ticks = OutputClock(), Ticks(inside.config.rate)
        self._lead = _LONGEST_LAG if inside.config.predicts_to_now else _LONGEST_LEAD
        self._unsaid = OK
        self._latest: Message | None = None  # of any kind, if there is a `rate`
        self.newest: Message | None = None  # the last one whose readings made a new sample
        self._heard_at = self._published = self.predicted = -math.inf
        self.waiting: Estimate | None = None  # for the other topics of its stamp

    def note_sample(self, message: Message) -> None:
        before, self.newest, heard_at = self.newest, message, received_at(message)
        if before and received_at(before) == heard_at:  # The stamps tell how time goes on.
            heard_at = self._heard_at + message.t - before.t
        self._heard_at = heard_at

    def keep_pace(self, message: Message) -> None:
        """With a `rate`, call it for each message that is not late."""
        if self._latest is None or message.t >= self._latest.t:
            self._latest = message
        if self._inside.config.predicts_to_now:
            self._tick(received_at(message))

    def answer_inputs(self, message: Message) -> None:
        if not self.ticks and message.t > max(self._inside.newest, self._published):
            self.release()
            self._publish(self._between_samples(message.t), message.stamp)

    def release(self) -> None:
        if (estimate := self.waiting) is not None and self.newest:
            self.waiting = None
            self.publish_sample(estimate, self.newest.stamp)

    def predict(self, now: float) -> None:
        """If the sensors have been silent until `now`, by the clock of receipt, publish a
        prediction. It lies a period back, so that a sample on its way is still the newer one."""
        if self.ticks:
            self._tick(now)
            return
        newest, interval = self.newest, self._inside.interval
        if newest is None or not interval or now - self._heard_at < self._timeout:
            return
        self.release()
        steps = math.floor((now - self._heard_at) / interval) - 1
        t = newest.t + steps * interval
        if max(self._published, self.predicted, self._inside.newest) < t < 1e18:
            self.predicted = t
            stamp = None if newest.stamp is None else newest.stamp + round(steps * interval * 1e9)
            prediction = self._forecast.at(t, self._silence.lapses_before(t))
            self._listener.on_estimate(*self.clock.stamped(prediction, stamp))

    def fill_ticks(self, end: float) -> None:
        if not self._latest:
            return
        since = max(self._published, self._inside.newest)
        if self.predicted - end < self._lead:  # Else they have run ahead, and are overruled.
            since = max(since, self.predicted)
        for t, stamp in self.ticks.between(since, end) if self._inside.last and since < end else ():
            self.release()
            self._publish(self._between_samples(t), stamp)

    def publish_sample(self, estimate: Estimate, stamp: int | None) -> None:
        if self._inside.config.publishes_samples or self.ticks.has(estimate.t):
            self._publish(estimate, stamp)
        elif estimate.status != OK:  # The next estimate tells of it.
            self._unsaid = joined(self._unsaid, estimate.status)

    def _publish(self, estimate: Estimate, stamp: int | None) -> None:
        """A prediction that is only a little ahead stands. One further ahead is overruled."""
        lead = self.predicted - estimate.t
        if estimate.t > self._published and not (lead >= 0 and lead < self._near):
            self._published, self.predicted = estimate.t, -math.inf
            self._listener.on_estimate(*self.clock.stamped(estimate, stamp))

    @property
    def _near(self) -> float:
        return self._lead if self.ticks else min(2 * self._inside.interval, self._timeout)

    @property
    def _timeout(self) -> float:
        return self._inside.config.timeout or max(3 * self._inside.interval, 0.5)

    def _tick(self, now: float) -> None:
        """The last tick up to now, if no message has brought it yet."""
        if not (self._latest and self._inside.last):
            return
        end = self._latest.t + now - received_at(self._latest)
        if self._inside.config.predicts_to_now and abs(now - end) < _LONGEST_LAG:
            end = max(end, now)
        since = max(self._published, self.predicted, self._inside.newest, end - _LONGEST_LEAD)
        for t, stamp in self.ticks.between(since, end) if since < end < 1e18 else ():
            self.release()
            self.predicted = t
            self._listener.on_estimate(*self.clock.stamped(self._between_samples(t), stamp))

    def _between_samples(self, t: float) -> Estimate:
        inside, silent = self._inside, self._silence.overdue(t)
        status = lasting(inside.last.status) if inside.last else OK
        if self._unsaid != OK:
            status, self._unsaid = joined(self._unsaid, status), OK
        if self.newest is None or t - self.newest.t > self._timeout:
            status = joined(PREDICTED, status)
        if silent:
            status = joined(status, f"silent: {', '.join(silent)}")
        if t <= self._silence.next_lapse and (estimate := inside.between_samples(t, status)):
            return estimate
        estimate = self._forecast.at(t, self._silence.lapses_before(t))
        return with_status(estimate, joined(status, lasting(estimate.status)))
