"""The times of estimates that come at a fixed `rate`."""

import math
from collections.abc import Iterator

from mhe_ros.stream.message import nanoseconds, seconds

_NEAR = 1000  # nanoseconds
_MOST_AT_ONCE = 10_000  # Of a longer silence, only the start is filled.


class Ticks:
    """Multiples of the period on the timeline, so that the node and a replay have the same."""

    def __init__(self, rate: float) -> None:
        self._period = round(1e9 / rate) if 0 < rate < math.inf else 0

    def __bool__(self) -> bool:
        return bool(self._period)

    def has(self, t: float) -> bool:
        """Whether t is one that `between` leaves to its end."""
        return (nanoseconds(t) + _NEAR) % self._period < 2 * _NEAR

    def between(self, start: float, end: float) -> Iterator[tuple[float, int]]:
        """In seconds and in nanoseconds. Rounding cannot tell a tick from an end that is near."""
        first, last = (
            (nanoseconds(t) + ns) // self._period for t, ns in ((start, _NEAR), (end, -_NEAR))
        )
        for tick in range(first + 1, min(last, first + _MOST_AT_ONCE) + 1):
            yield seconds(stamp := tick * self._period), stamp
