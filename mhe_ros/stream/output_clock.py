"""From the timeline back to the sensors' clock, for stamps that never decrease."""

import bisect

from mhe_ros.estimator.results import Estimate, at_time
from mhe_ros.stream.message import nanoseconds, seconds

# In nanoseconds. After a longer step back, stamps keep to the old clock.
_LONGEST_SLEW = 60 * 10**9
_MOST_STEPS = 1000


class OutputClock:
    """It follows a step ahead at once. After a step back it runs at half speed until it is met."""

    def __init__(self) -> None:
        self.shift = 0
        self._steps: list[tuple[int, int, int]] = []  # from when on, the first and the last offset

    def follow(self, shift: int, t: float) -> None:
        """From t on, the timeline is the sensors' clock plus `shift`."""
        start = max(nanoseconds(t), self._steps[-1][0] if self._steps else -(1 << 63))
        offset, self.shift = self._offset(start), shift
        target = -shift if offset + shift <= _LONGEST_SLEW else offset
        self._steps = [*self._steps[-_MOST_STEPS:], (start, offset, target)]

    def stamped(self, estimate: Estimate, stamp: int | None) -> tuple[Estimate, int | None]:
        if not self._steps:
            return estimate, stamp
        stamp = nanoseconds(estimate.t) if stamp is None else stamp
        stamp += self._offset(stamp)
        return at_time(estimate, seconds(stamp)), stamp

    def _offset(self, stamp: int) -> int:
        if not (count := bisect.bisect(self._steps, stamp, key=lambda step: step[0])):
            return 0
        start, first, last = self._steps[count - 1]
        return max(first - (stamp - start) // 2, last)
