"""The time of receipt, by the system's clock or a simulated one."""

import logging
import math
import time
from collections.abc import Callable
from typing import Any

logger = logging.getLogger("mhe_ros")

_SMALLEST_JUMP = 0.01
# For so many seconds after a jump, messages from before it may still be on their way.
_FLUSH = 2.0


class ReceiptClock:
    def __init__(self, node: Any, on_jump_back: Callable[[float], bool]) -> None:
        """`on_jump_back` gets the new time, and says whether a new run begins."""
        self._clock, self._on_jump_back = node.get_clock(), on_jump_back
        self._latest = 0
        self._midpoint, self._flush_until = math.inf, 0.0
        self._behind_since, self._behind_until = 0.0, -math.inf

    @property
    def is_simulated(self) -> bool:
        return bool(self._clock.ros_time_is_active)

    def now(self) -> int | None:
        """In nanoseconds. None while simulated time has not begun."""
        if not self._clock.ros_time_is_active:
            return time.time_ns()
        now: int = self._clock.now().nanoseconds
        back, self._latest = (self._latest - now) / 1e9, now
        if back > _SMALLEST_JUMP and self._on_jump_back(now / 1e9):
            logger.warning("The clock jumped back by %.3f s. Starting anew.", back)
            self._midpoint = now / 1e9 + max(back / 2, min(back, 1.0))
            self._flush_until = time.monotonic() + min(_FLUSH, back / 4)
        return now or None

    def is_from_before_jump(self, t: float) -> bool:
        return t > self._midpoint and time.monotonic() < self._flush_until

    def is_behind(self) -> bool:
        """Call it for each message that has waited long. One stall, such as a compile or a search
        at the start, is worked off; only a backlog that lasts counts."""
        now = time.monotonic()
        if now > self._behind_until:
            self._behind_since = now
        self._behind_until = now + 2.0
        return now - self._behind_since > 1.0
