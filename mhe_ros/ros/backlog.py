"""Working off the messages that wait, in their order of arrival across topics."""

import time
from collections.abc import Iterator, Sequence

from mhe_ros.ros.sources import Source, Taken

_LONGEST_TURN = 0.02  # seconds, after which timers and services get theirs


def in_order(
    sources: Sequence[Source], source: Source, taken: Taken
) -> Iterator[tuple[Source, Taken]]:
    """This message, and those that wait or come meanwhile. Through the executor, each would take
    longer than its sample."""
    heads, end = {source: taken}, time.monotonic() + _LONGEST_TURN
    while True:
        for other in sources if time.monotonic() < end else ():
            if other not in heads and (found := other.take()):
                heads[other] = found
        if not heads:
            return
        first = min(heads, key=heads.__getitem__) if len(heads) > 1 else next(iter(heads))
        yield first, heads.pop(first)
