"""Which sensors and inputs have stopped, judged by their own pace."""

import math
from collections.abc import Iterator

import numpy as np

from mhe_ros.config.records import Config
from mhe_ros.jit.views import Vector
from mhe_ros.stream.message import Message

# A signal is overdue after this many mean intervals, and this many of its recent longest.
_INTERVALS, _OF_LONGEST = 5.0, 3.0
_SHORTEST, _FEWEST = 0.5, 4  # seconds, and values
# An input that comes rarely or unevenly is a command, which holds until it changes.
_STREAMING, _EVEN, _FEWEST_INPUTS = 1.0, 3.0, 10


class _Pace:
    __slots__ = ("count", "due", "last", "longest", "mean")

    def __init__(self) -> None:
        self.count, self.last, self.mean, self.longest, self.due = 0, -math.inf, 0.0, 0.0, math.inf

    def hear(self, t: float) -> None:
        """It runs for every value, hence no `min` or `max`."""
        if t <= self.last:
            return
        if count := self.count:
            gap = (t if t < self.due else self.due) - self.last  # An outage is not its pace.
            self.mean += (gap - self.mean) / (count if count < 20 else 20)
            self.longest = gap if gap > self.longest else 0.998 * self.longest
        self.count, self.last = count + 1, t
        if count + 1 >= _FEWEST:
            usual, longest = _INTERVALS * self.mean, _OF_LONGEST * self.longest
            allowed = usual if usual > longest else longest
            self.due = t + (allowed if allowed > _SHORTEST else _SHORTEST)


class Silence:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._inputs = [_Pace() for _ in config.inputs]
        self._sensors = [_Pace() for _ in config.measurements]
        self._samples, self._all = _Pace(), self._inputs + self._sensors
        self._lapses = [math.inf] * len(config.inputs)  # when each one takes its fallback
        self.next_lapse = math.inf

    def hear(self, message: Message, now: float) -> None:
        if message.inputs is not None:
            self._hear_inputs(message.inputs, message.t, now)
        if message.readings is not None:
            for j, value in enumerate(message.readings.tolist()):
                if value == value:
                    self._sensors[j].hear(now)

    def _hear_inputs(self, values: Vector, t: float, now: float) -> None:
        for j, value in enumerate(values.tolist()):
            if not math.isfinite(value):
                continue
            pace, timeout = self._inputs[j], self._config.inputs[j].timeout
            pace.hear(now)
            if timeout is not None:
                lapse = self._lapses[j]
                pace.due = self._lapses[j] = max(t + timeout, lapse if lapse < math.inf else t)
                self.next_lapse = min(self._lapses)
            elif not (
                pace.count >= _FEWEST_INPUTS
                and pace.longest <= _EVEN * pace.mean
                and pace.mean <= max(_STREAMING, _EVEN * self._samples.mean)
            ):
                pace.due = math.inf

    def is_after_gap(self, t: float) -> bool:
        """Call it for each new sample. After a gap, every sensor gets its time anew."""
        last, period = self._samples.last, self._config.period or 0.0
        is_gap = t > self._samples.due and t - last > _INTERVALS * period
        self._samples.hear(t)
        for pace in self._sensors if is_gap else ():
            if pace.due > last:
                pace.last, pace.due = pace.last + t - last, pace.due + t - last
        return is_gap

    def overdue(self, now: float) -> list[str]:
        for pace in self._all:
            if now > pace.due:
                signals = zip(self._config.signals, self._all, strict=True)
                return [signal.name for signal, its in signals if now > its.due]
        return []

    def lapses_before(self, t: float) -> Iterator[tuple[float, Vector]]:
        """When an input takes its fallback, and the inputs with that one's new value."""
        for j, lapse in enumerate(self._lapses):
            if lapse < t:
                values = np.full(len(self._lapses), np.nan)
                values[j] = self._config.inputs[j].fallback
                yield lapse, values

    def forget_lapses_before(self, t: float) -> None:
        self._lapses = [math.inf if lapse < t else lapse for lapse in self._lapses]
        self.next_lapse = min(self._lapses)
