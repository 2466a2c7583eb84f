"""Working off the messages that wait, in their order of arrival across topics."""

import itertools
import time
from collections.abc import Iterator, Sequence

from mhe_ros.ros.sources import Source, Taken

_LONGEST_TURN = 0.02  # seconds, after which timers and services get theirs
# A batch that took less than so many seconds is followed by one twice as large.
_BRIEF_BATCH, _LARGEST_BATCH = 0.004, 32


def batches(
    sources: Sequence[Source], source: Source, taken: Taken
) -> Iterator[list[tuple[Source, Taken]]]:
    """This message alone, and then those that wait. Going in and out of DDS for each one would
    push the estimator out of the processor's caches."""
    waiting, size = _in_order(sources, source, taken), 1
    while batch := list(itertools.islice(waiting, size)):
        started = time.monotonic()
        yield batch
        if time.monotonic() - started < _BRIEF_BATCH:
            size = min(2 * size, _LARGEST_BATCH)


def _in_order(
    sources: Sequence[Source], source: Source, taken: Taken
) -> Iterator[tuple[Source, Taken]]:
    """Through the executor, each message would take longer than its sample."""
    heads, end = {source: taken}, time.monotonic() + _LONGEST_TURN
    while True:
        for other in sources if time.monotonic() < end else ():
            if other not in heads and (found := other.take()):
                heads[other] = found
        if not heads:
            return
        first = min(heads, key=heads.__getitem__) if len(heads) > 1 else next(iter(heads))
        yield first, heads.pop(first)
