"""Guards against bad stamps: zero, far in the future, or from clocks that disagree."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mhe_ros.stream.message import FUTURE, ZERO_STAMP, Message, seconds

logger = logging.getLogger("mhe_ros")

# So many messages in a row beyond the limit mean that time has really moved on.
_CONFIRMATIONS = 3
# How long they wait, in seconds and in number, for the other topics to follow.
_PATIENCE, _MOST_HELD = 2.0, 200
_DISAGREEMENTS = 10
# No transport is faster than zero, so a stamp this far ahead of its receipt has another clock.
_AHEAD_OF_RECEIPT = 0.05


@dataclass
class _Topic:
    t: float = -math.inf
    received: float = -math.inf
    was_stamped: bool = False
    zeros: int = 0
    leads: int = 0  # messages in a row that were ahead of another topic's clock


class StampGuard:
    """Decides by stamps and times of receipt alone, so a replay decides as the node did."""

    def __init__(
        self,
        jump_limit: float,
        drop: Callable[[str, str], None],
        start_over: Callable[[], None],
    ) -> None:
        self._limit, self._drop, self._start_over = jump_limit, drop, start_over
        self._topics: dict[str, _Topic] = {}
        self._held: list[Message] = []
        self._t = self._received = -math.inf
        self._only_zeros = True
        self.disagreements: dict[str, str] = {}
        self._warned: set[str] = set()

    def admit(self, message: Message, window_span: float) -> Sequence[Message]:
        """The messages to use now: this one, none, or with it those that were held back."""
        assert message.received is not None
        topic = self._topics.get(message.topic) or self._topics.setdefault(message.topic, _Topic())
        if message.stamp_if_zero is None:
            topic.was_stamped = True
        elif topic.was_stamped:
            self._drop(message.topic, ZERO_STAMP)
            return ()
        else:
            topic.zeros += 1
            # A first zero is the start of time, unless the other stamps say otherwise.
            if topic.zeros > 1 or self._t > self._limit:
                message = self._by_receipt(message, message.stamp_if_zero)
        assert message.received is not None
        lead = message.t - self._t - max(message.received - self._received, 0.0)
        self._compare_clocks(message, topic, window_span)
        if self._t > -math.inf and lead > self._limit:
            if not self._only_zeros:
                return self._hold(message)
            self._start_over()  # Those zeros meant "no stamp" after all.
        self._only_zeros = self._only_zeros and message.stamp_if_zero is not None
        if self._held:
            self.flush()
        self._accept(message)
        return (message,)

    def went_back(self, message: Message) -> bool:
        """Whether the topic has had a later stamp, or has none that it could have gone on from."""
        return message.t < self._topics[message.topic].t or message.t >= self._t

    def flush(self) -> None:
        for message in self._held:
            self._drop(message.topic, FUTURE)
        self._held = []

    def reset(self) -> None:
        self.flush()
        self._topics, self._only_zeros = {}, True
        self._t = self._received = -math.inf
        self.disagreements.clear()

    def _accept(self, message: Message) -> None:
        assert message.received is not None
        topic = self._topics[message.topic]
        if message.t >= topic.t:
            topic.t, topic.received = message.t, message.received
        if message.t >= self._t:
            self._t, self._received = message.t, message.received

    def _by_receipt(self, message: Message, stamp: int) -> Message:
        self._warn_once(
            f"zero {message.topic}",
            f"{message.topic} has zero stamps, so the time of receipt is used. Stamp its messages, "
            "or set `stamp: receive` for its sources.",
        )
        return message._replace(t=seconds(stamp), stamp=stamp, stamp_if_zero=None)

    def _hold(self, message: Message) -> Sequence[Message]:
        if self._held and abs(message.t - self._held[-1].t) > self._limit:
            self.flush()
        self._held.append(message)
        held, since = self._held, self._held[0].received or 0.0
        live = {name for name, topic in self._topics.items() if topic.received > since - _PATIENCE}
        has_waited = (message.received or 0.0) - since > _PATIENCE or len(held) >= _MOST_HELD
        if len(held) < _CONFIRMATIONS or not (has_waited or live <= {m.topic for m in held}):
            return ()
        logger.warning("Stamps jumped ahead by %.6g s, and stayed there.", held[0].t - self._t)
        self._held = []
        for confirmed in held:
            self._accept(confirmed)
        return held

    def _compare_clocks(self, message: Message, topic: _Topic, window_span: float) -> None:
        if len(self._topics) < 2:
            return
        assert message.received is not None
        offset = message.t - message.received
        # Without a stamp from the future, a topic that lags may only be slow.
        tolerance = max(0.25, window_span / 4 if offset > _AHEAD_OF_RECEIPT else window_span)
        for name, other in self._topics.items():
            lead = offset - (other.t - other.received)
            if other is not topic and message.received - other.received < 10 and lead > tolerance:
                topic.leads += 1
                if topic.leads == _DISAGREEMENTS:
                    text = self.disagreements[message.topic] = _advice(message.topic, name, lead)
                    self._warn_once(f"clock {message.topic}", text)
                return
        topic.leads = 0
        self.disagreements.pop(message.topic, None)

    def _warn_once(self, key: str, text: str) -> None:
        if key not in self._warned:
            self._warned.add(key)
            logger.warning("%s", text)


def _advice(ahead: str, behind: str, lead: float) -> str:
    return (
        f"The clocks of {ahead} and {behind} disagree: the stamps of {ahead} run {lead:.3f} s "
        f"ahead. Synchronise the machines, check use_sim_time, set `delay: {lead:.3f}` for the "
        f"sources on {ahead}, or use `stamp: receive` for both. If {behind} is only slow, "
        "lengthen the horizon."
    )
