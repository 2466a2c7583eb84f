"""The time of receipt in a simulation's bag: that of its /clock, as a node would have had it."""

import contextlib

from mhe_ros.logs.bags.message_types import deserialiser_of
from mhe_ros.logs.bags.salvage import Channel
from mhe_ros.logs.bags.storage import Bag

CLOCK = "/clock"
_SAME = 10**9  # nanoseconds. A recorder that ran on simulated time has the finer times already.


class SimulatedTime:
    def __init__(self, bag: Bag) -> None:
        self._now: int | None = None
        self._is_apart = False
        for record in bag.records([CLOCK]):  # What came before the first tick belongs to it.
            self.tick(*record)
            break

    def tick(self, channel: Channel, logged: int, data: bytes) -> None:
        with contextlib.suppress(Exception):  # A damaged tick is as good as a lost one.
            time = deserialiser_of(channel)(data).clock
            self._now = int(time.sec) * 10**9 + int(time.nanosec)
            self._is_apart |= abs(self._now - logged) > _SAME

    @property
    def has_ticked(self) -> bool:
        return self._now is not None

    def at(self, logged: int) -> int:
        return self._now if self._is_apart and self._now is not None else logged
