"""Shortens the window while the node loses messages for lack of time.

A gap is integrated anew for each sample while it is in the window. In a long window, losses
would thus cause more losses, until nearly nothing is used.
"""

import logging
import math
import time

from mhe_ros.estimator.inside import Inside

logger = logging.getLogger("mhe_ros")

SHORT_HORIZON = 2
# In seconds: without a rest, before a loss is put down to overload; and without such a loss.
_BUSY, _CALM = 0.25, 30.0


class Overload:
    def __init__(self, inside: Inside) -> None:
        self._inside, self._has_lost = inside, False
        self._busy_since, self._lost_at = math.inf, -math.inf
        self.has_shortened = False

    def note_loss(self) -> None:
        self._has_lost = True

    def note_turn(self, is_behind: bool) -> None:
        """After the node has worked on its messages."""
        now, has_lost, self._has_lost = time.monotonic(), self._has_lost, False
        self._busy_since = min(self._busy_since, now) if is_behind else math.inf
        if has_lost and now - self._busy_since > _BUSY:
            self._lost_at = now
            if self._inside.limit_horizon(SHORT_HORIZON) and not self.has_shortened:
                self.has_shortened = True
                logger.warning("Messages come too fast. The horizon is %d for now.", SHORT_HORIZON)
        elif self.has_shortened and now - self._lost_at > _CALM:
            self.has_shortened = not self._inside.limit_horizon(None)
