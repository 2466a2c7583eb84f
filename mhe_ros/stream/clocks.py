"""Each topic's clock against the others and the time of receipt, and one timeline for them all.

A stamp that does not fit is held back. If the next ones return to the old clock, it was a stray, or
merely late. If they go on from it, the topic has a new clock, and gets a shift that joins it to
the timeline. Decisions rest on stamps and times of receipt alone, so a replay decides as the node.
"""

import logging
import math
from collections.abc import Callable, Sequence

from mhe_ros.config.records import Config
from mhe_ros.stream.message import (
    FUTURE,
    PAST,
    ZERO_STAMP,
    Message,
    nanoseconds,
    received_at,
    seconds,
)
from mhe_ros.stream.topic_clock import TOLERANCE, TopicClock, advice_on

logger = logging.getLogger("mhe_ros")

_CONFIRMATIONS, _MOST_HELD = 3, 2000
# In seconds of receipt: how long stamps must stay behind, as a batch of late ones does not; and how
# long the other topics get to show whether they follow.
_LASTING, _PATIENCE, _MOST_PATIENCE = 1.0, 2.0, 10.0
_IN_FLIGHT = 0.1
# No transport and no bag is longer, so stamps further apart have different origins.
_DAY = 86_400.0


class Clocks:
    def __init__(
        self,
        config: Config,
        drop: Callable[[str, str], None],
        start_over: Callable[[], None],
        resumed: float = -math.inf,
    ) -> None:
        """`resumed` is the time that the timeline has reached already, as from a checkpoint."""
        span = (config.period or 0.0) * min(config.method.horizon or 20, 100)
        self._limit = config.jump_limit or max(10.0, 5 * span)
        self._tolerance, self._on_jump = config.jump_limit or TOLERANCE, config.on_clock_jump
        self._longest_delay = max(config.max_delay or 0.0, _DAY)
        self._drop, self._start_over = drop, start_over
        self._said: set[str] = set()
        self._topics: dict[str, TopicClock] = {}
        self.reset()
        self._resumed = resumed

    def reset(self) -> None:
        for topic in self._topics.values():
            self._give_up(topic, FUTURE if topic.side > 0 else PAST)
        self._topics = {}
        self._t = self._received = self._resumed = -math.inf
        self._first, self._count = (math.inf, math.inf), 0  # its stamp and time of receipt
        self._stretch = (0.0, 0.0, 0)  # `_t`, `_received` and `_count` at its start
        self._is_paced = False  # whether stamps advance as fast as the time of receipt
        self._only_zeros, self._is_in_doubt = True, False
        self.shift = 0  # in nanoseconds, that which all topics share
        self._leaving: int | None = None  # the one that they have begun to take instead
        self.disagreements: dict[str, str] = {}

    def admit(self, message: Message) -> Sequence[Message]:
        """The messages to use now, on the timeline: this one, none, or also some held before."""
        name = message.topic
        topic = self._topics.get(name) or self._topics.setdefault(
            name, TopicClock(name, self.shift)
        )
        if message.stamp_if_zero is None:
            topic.was_stamped = True
        elif topic.was_stamped:
            self._drop(name, ZERO_STAMP)
            return ()
        elif topic.count or self._t > self._limit:  # A first zero may be the start of time.
            message = self._by_receipt(message, message.stamp_if_zero)
        if message.is_by_receipt:
            message = topic.spread_over_tick(message)
        if topic.hint and topic.has_taken_hinted_step(message):
            topic.hold(message)
            self._shift_topic(topic, topic.shift + topic.hint)
            return self._release(topic)
        topic.hint = 0
        placed = topic.placed(message)
        side = self._side(topic, placed)
        if side > 0 and self._count and self._only_zeros:  # They meant "no stamp" after all.
            return self._begin_anew([message])
        if not (side or self._is_in_doubt):
            self._accept(topic, placed)
            return (placed,)
        admitted = self._weigh(topic, message, side)
        for other in self._topics.values():
            waited = received_at(message) - received_at(other.held[-1]) if other.held else 0.0
            if waited > max(_PATIENCE, 3 * other.step):
                admitted += self._let_go(other)
        self._is_in_doubt = any(other.held for other in self._topics.values())
        return admitted

    def flush(self) -> list[Message]:
        """At the end: those that were held back and are merely late."""
        if not self._count:  # Nothing has contradicted them.
            return self._release_all() + [m for t in self._topics.values() for m in self._let_go(t)]
        return [message for topic in self._topics.values() for message in self._let_go(topic)]

    def is_loop(self, received: float) -> bool:
        """Whether a step of the clock of receipt, back to that time, means a new run."""
        return self._means_new_run(received - self._first[1])

    def _means_new_run(self, since_start: float) -> bool:
        """A bag that loops goes back to its start."""
        is_at_start = -_DAY < since_start < _LASTING
        return self._on_jump == "reset" or (self._on_jump == "auto" and is_at_start)

    def _side(self, topic: TopicClock, placed: Message) -> int:
        """1 if the stamp is ahead of what can be, -1 if it is behind, and 0 if it fits."""
        t, received = placed.t, received_at(placed)
        if not self._count:
            return 1 if t - received > 2 * self._tolerance else -int(self._resumed - t > TOLERANCE)
        now = self._t + max(received - self._received, 0.0)
        if not topic.count:
            is_punctual = abs(t - received) < TOLERANCE and t - now < _DAY
            is_early = self._is_paced and min(t - now, t - received) > 2 * self._tolerance
            if is_early or (t - now > self._limit and not is_punctual):
                return 1
            return -int(now - t > (self._limit if self._count == 1 else self._longest_delay))
        if t < topic.t:
            return -int(topic.t - t > TOLERANCE)
        if t - now <= self._tolerance:
            return 0
        if not self._is_paced:
            return int(t - now > self._limit)
        # Neither a backlog that clears nor a clock of receipt that stalls is a leap.
        soonest = received + max(other.offset for other in self._topics.values())
        return int(min(t - soonest, t - topic.t - topic.step) > self._tolerance)

    def _weigh(self, topic: TopicClock, message: Message, side: int) -> list[Message]:
        admitted: list[Message] = []
        if topic.held and not topic.continues_held(message, side, self._is_paced, self._limit):
            if topic.straggles_behind_held(message, self._is_paced, max(self._t, self._resumed)):
                topic.note_disorder()
                topic.hold(message, is_straggler=True)
                return []
            if not side and topic.took_its_turn(topic.placed(message)):
                self._give_up(topic, PAST)
            admitted, topic.held, topic.settled = self._let_go(topic), [], 0
        if not (side or topic.held):
            self._accept(topic, placed := topic.placed(message))
            return [*admitted, placed]
        if not topic.held:
            topic.side, topic.is_alone = side, False
        topic.hold(message)
        enough = _CONFIRMATIONS * (3 if topic.side < 0 and topic.is_disorderly else 1)
        return admitted + (self._decide(topic) if len(topic.held) >= enough else [])

    def _decide(self, topic: TopicClock) -> list[Message]:
        first, last = topic.held[0], topic.held[-1]
        waited, is_full = received_at(last) - received_at(first), len(topic.held) >= _MOST_HELD
        if not self._count and topic.side > 0:
            return self._release_all()
        if 0 < self._count < _CONFIRMATIONS and topic.side < 0 and not topic.is_alone:
            logger.warning("The first stamp was far ahead of those after it. Starting anew.")
            return self._begin_anew([])
        if topic.side < 0 and waited < _LASTING and not is_full:
            return []
        if not self._count:
            return self._go_on_from_resumed(first)
        landing = topic.placed(first).t - self._first[0] if topic.side < 0 else math.inf
        is_reset = self._means_new_run(landing)
        is_gap = topic.side > 0 and not self._is_paced
        if (is_reset or is_gap) and not topic.is_alone:
            others = [
                o for o in self._topics.values() if o.is_live(received_at(first)) and not o.held
            ]
            patience = min(max([_PATIENCE, *(1.5 * o.step for o in others)]), _MOST_PATIENCE)
            if others and waited <= patience and not is_full:
                return []
            leap, way = abs(topic.placed(first).t - self._t), "ahead" if topic.side > 0 else "back"
            text = f"Stamps jumped {way} by {leap:.6g} s, and stayed there."
            if is_reset:
                logger.warning("%s Starting anew.", text)
                return self._begin_anew([])
            # Overload makes many such gaps, and the status tells of each.
            self._say_once(f"gap of {len(str(int(leap)))} digits", text, logging.WARNING)
            return self._release_all()
        self._join(topic)
        return self._release(topic)

    def _go_on_from_resumed(self, first: Message) -> list[Message]:
        back = self._resumed - first.t
        if self._on_jump != "keep":
            logger.warning("Stamps are %.6g s before the checkpoint's. Starting anew.", back)
            return self._begin_anew([])
        self.shift = nanoseconds(back + 1e-3)
        for topic in self._topics.values():
            topic.take_shift(self.shift)
        return sorted((m for t in self._topics.values() for m in self._release(t)), key=received_at)

    def _join(self, topic: TopicClock) -> None:
        """Give it the shift with which its held messages go on from its last one."""
        shift = topic.shift_to_go_on(self._is_paced, self._t, self._received)
        known = min({0, *(o.shift for o in self._topics.values())}, key=lambda s: abs(s - shift))
        shift = known if abs(known - shift) < TOLERANCE * 1e9 else shift
        logger.warning(
            "The clock of %s is %.6g s %s where it should be. Its messages are used on that new "
            "clock, and the estimate goes on.",
            *(
                topic.name,
                abs(shift - topic.shift) / 1e9,
                "ahead of" if topic.side > 0 else "behind",
            ),
        )
        for other in self._topics.values():
            other.hint = shift - topic.shift
        self._shift_topic(topic, shift)

    def _shift_topic(self, topic: TopicClock, shift: int) -> None:
        if topic.shift == self.shift:
            self._leaving = shift
        topic.take_shift(shift)

    def _release(self, topic: TopicClock) -> list[Message]:
        placed = [topic.placed(message) for message in topic.held[topic.settled :]]
        topic.held, topic.settled = [], 0
        for message in placed:
            self._accept(topic, message)
        return placed

    def _release_all(self) -> list[Message]:
        topics = [topic for topic in self._topics.values() if topic.side > 0]
        return sorted((m for topic in topics for m in self._release(topic)), key=received_at)

    def _let_go(self, topic: TopicClock) -> list[Message]:
        """Held messages that nothing confirmed are strays, or late. They still count as a run."""
        if topic.side > 0:
            self._give_up(topic, FUTURE)
        late = [topic.placed(message) for message in topic.held[topic.settled :]]
        topic.settled = len(topic.held)
        if late:
            topic.note_disorder()
        return late

    def _give_up(self, topic: TopicClock, reason: str) -> None:
        for _ in topic.held[topic.settled :]:
            self._drop(topic.name, reason)
        topic.settled = len(topic.held)

    def _begin_anew(self, messages: list[Message]) -> list[Message]:
        for topic in self._topics.values():
            messages += topic.held[topic.settled :]
            topic.held = []
        self.reset()
        self._start_over()
        ordered = sorted(messages, key=received_at)
        return [placed for m in ordered for placed in self.admit(m._replace(is_by_receipt=False))]

    def _accept(self, topic: TopicClock, placed: Message) -> None:
        t, received = placed.t, received_at(placed)
        topic.accept(t, received)
        self._only_zeros = self._only_zeros and placed.stamp_if_zero not in (None, placed.stamp)
        if not self._count:
            self._first, self._stretch = (t, received), (t, received, 0)
            self._is_paced = abs(t - received) < 2 * TOLERANCE
        self._count += 1
        if t >= self._t:
            self._t, self._received = t, received
            if t - self._stretch[0] >= 1.0 and self._count - self._stretch[2] >= _CONFIRMATIONS:
                self._end_stretch(t - self._stretch[0], received - self._stretch[1])
        if self._is_in_doubt:
            for other in self._topics.values():
                other.is_alone |= (
                    bool(other.held) and received > received_at(other.held[0]) + _IN_FLIGHT
                )
        if self._leaving is not None:
            if not any(
                o.shift == self.shift and o.is_live(received) for o in self._topics.values()
            ):
                self.shift, self._leaving = self._leaving, None
            elif topic.shift == self.shift:
                self._leaving = None

    def _end_stretch(self, by_stamps: float, by_receipt: float) -> None:
        self._is_paced = abs(by_stamps - by_receipt) < 0.2 * by_stamps
        self._stretch = self._t, self._received, self._count
        live = [o for o in self._topics.values() if o.count > 3 and o.is_live(self._received)]
        self.disagreements = {}
        for name, text, is_certain in advice_on(live) if self._is_paced else ():
            if is_certain:
                self.disagreements[name] = text
            self._say_once(
                f"{is_certain} {name}", text, logging.WARNING if is_certain else logging.INFO
            )

    def _by_receipt(self, message: Message, stamp: int) -> Message:
        self._say_once(
            f"zero {message.topic}",
            f"{message.topic} has zero stamps, so the time of receipt is used. Stamp its messages, "
            "or set `stamp: receive` for its sources.",
            logging.WARNING,
        )
        return message._replace(t=seconds(stamp), stamp=stamp, is_by_receipt=True)

    def _say_once(self, key: str, text: str, level: int) -> None:
        if key not in self._said:
            self._said.add(key)
            logger.log(level, "%s", text)
