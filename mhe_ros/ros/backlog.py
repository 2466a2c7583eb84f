"""Working off the messages that wait, in their order of arrival across topics."""

import itertools
import math
import time
from collections import deque
from collections.abc import Iterator, Sequence

from mhe_ros.ros.sources import Source, Taken

_LONGEST_TURN = 0.02  # seconds, after which timers and services get theirs
# A batch that took less than so many seconds is followed by one twice as large.
_BRIEF_BATCH, _LARGEST_BATCH = 0.004, 32


class Backlog:
    """It takes from the subscriptions itself. Through the executor, each message would take longer
    than its sample."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self._taken: dict[Source, deque[Taken]] = {source: deque() for source in sources}
        self.is_behind = False  # whether the last turn's time ran out

    def __bool__(self) -> bool:
        """Whether a turn has left messages, of which the executor will not tell again."""
        return any(self._taken.values())

    def add(self, source: Source, taken: Taken) -> None:
        self._taken[source].append(taken)

    def clear(self) -> None:
        for queue in self._taken.values():
            queue.clear()

    def turn(self) -> Iterator[list[tuple[Source, Taken]]]:
        """The first message alone, and then batches. Going in and out of DDS for each one would
        push the estimator out of the processor's caches."""
        waiting, size = self._in_order(), 1
        now = begun = time.monotonic()
        while now < begun + _LONGEST_TURN and (batch := list(itertools.islice(waiting, size))):
            yield batch
            started, now = now, time.monotonic()
            if now - started < _BRIEF_BATCH:
                size = min(2 * size, _LARGEST_BATCH)
        self.is_behind = now >= begun + _LONGEST_TURN

    def _in_order(self) -> Iterator[tuple[Source, Taken]]:
        while True:
            first, earliest = None, math.inf
            for source, queue in self._taken.items():
                if not queue and (found := source.take()):
                    queue.append(found)
                if queue and queue[0][0] < earliest:
                    first, earliest = source, queue[0][0]
            if first is None:
                return
            yield first, self._taken[first].popleft()
