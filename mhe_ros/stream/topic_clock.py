"""What is known of one topic's clock."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from mhe_ros.stream.message import Message, nanoseconds, received_at, seconds

TOLERANCE = 0.5  # seconds that jitter may explain
_OFFSET_LASTS = 5.0
_NEAR_HOME = TOLERANCE / 5
_ORDERLY = 30  # messages
_LEAST_APART = 1000  # nanoseconds. A float of seconds since 1970 still tells them apart.
_DISAGREEMENT = 0.25


class TopicClock:
    def __init__(self, name: str, shift: int) -> None:
        self.name, self.shift = name, shift  # in nanoseconds, from its stamps to the timeline
        self.t = self.received = -math.inf  # of its newest message
        self.count, self.step, self.was_stamped = 0, 0.0, False
        self._orderly_from = 0
        self.hint = 0  # the step that another topic's shift has just taken
        # Stamp minus receipt of its promptest messages, in this stretch and in the one before.
        self._offsets, self._stretch_end = [-math.inf, -math.inf], -math.inf
        self._home = math.inf  # its offset before it first took a shift
        self._tick: Message | None = None  # the first message of a coarse clock's present tick
        self._in_tick, self._spacing, self._room = 0, 0, 0
        # A run of stamps that do not fit, with their side, and how many of them are dealt with.
        self.held: list[Message] = []
        self.side = self.settled = 0
        self._front = self._stragglers = 0  # which of them is newest, and how many came late
        self.is_alone = False  # whether another topic has gone on as usual meanwhile

    @property
    def offset(self) -> float:
        return max(self._offsets)

    def is_live(self, received: float) -> bool:
        return received - self.received < max(2.0, 3 * self.step)

    def placed(self, message: Message) -> Message:
        return _moved(message, self.shift) if self.shift else message

    def accept(self, t: float, received: float) -> None:
        self.count += 1
        if t < self.t:
            self.note_disorder()
            return
        if (gap := t - self.t) < math.inf:
            self.step += 0.2 * (min(gap, 3 * self.step) - self.step) if self.step else gap
        self.t, self.received = t, received
        if t > self._stretch_end:
            self._offsets, self._stretch_end = [-math.inf, self._offsets[0]], t + _OFFSET_LASTS
        if t - received > self._offsets[0]:
            self._offsets[0] = t - received

    def note_disorder(self) -> None:
        self._orderly_from = self.count + _ORDERLY

    @property
    def is_disorderly(self) -> bool:
        """Whether its messages overtook each other of late, so that a step needs more proof."""
        return self.count < self._orderly_from

    def hold(self, message: Message, is_straggler: bool = False) -> None:
        self._stragglers = self._stragglers + is_straggler if self.held else 0
        if not is_straggler:
            self._front = len(self.held)
        self.held.append(message)

    def straggles_behind_held(self, message: Message, is_paced: bool, newest: float) -> bool:
        """Whether it is late on the clock of a run that stepped back, and nearer to that than to
        the old one. The run has to last, and never would if each late message ended it. Half of it
        must still be in order. `newest` is the time that the timeline has reached."""
        front = self.held[self._front]
        waited = received_at(message) - received_at(front) if is_paced else 0.0
        lateness = front.t + waited - message.t
        leap = (self.t if self.count else newest) - self.placed(front).t
        return self.side < 0 < lateness < leap / 2 and 2 * self._stragglers < len(self.held)

    def continues_held(self, message: Message, side: int, is_paced: bool, limit: float) -> bool:
        last = self.held[self._front]
        if is_paced and self.count:
            lead = message.t - received_at(message)
            from_old = abs(lead + self.shift / 1e9 - self.offset)
            from_held = abs(lead - last.t + received_at(last))
            is_alike = from_held < (TOLERANCE / 5 if self.is_disorderly else TOLERANCE)
            return message.t >= last.t and is_alike and (side == self.side or from_old > TOLERANCE)
        waited = max(received_at(message) - received_at(last), 0.0)
        return side == self.side and 0 <= message.t - last.t <= limit + waited

    def took_its_turn(self, following: Message) -> bool:
        """Whether the one held message came in place of the next. A late one comes beside it."""
        is_single = len(self.held) == 1 and self.side < 0 and not self.is_disorderly
        return is_single and following.t - self.t > 1.5 * self.step > 0

    def shift_to_go_on(self, is_paced: bool, newest: float, received: float) -> int:
        """`newest` is the timeline's newest message, and `received` when that came."""
        first, last = self.held[0], self.held[self._front]
        lead = max(message.t - received_at(message) for message in self.held)
        if self.count < 3:
            return nanoseconds(newest - received - lead if is_paced else newest - last.t)
        if is_paced and received_at(first) >= self.received:
            latest = self.t - self.received  # After a pause, the promptest ones are from before it.
            offset = self.offset if self.offset - latest < TOLERANCE else latest
            # Each shift is off by some jitter. Going back to the first offset, that never adds up.
            return nanoseconds((self._home if self._is_near_home(offset) else offset) - lead)
        return nanoseconds(newest - last.t if self.is_alone else self.t + self.step - first.t)

    def _is_near_home(self, offset: float) -> bool:
        return abs(offset - self._home) < _NEAR_HOME

    def take_shift(self, shift: int) -> None:
        if self.count >= 3 and math.isfinite(self.offset) and not self._is_near_home(self.offset):
            self._home = self.offset
        self.shift, self.hint, self._offsets = shift, 0, [-math.inf, -math.inf]
        if self.count < 3:  # Its first stamps may have been the wrong ones.
            self.t, self.step, self._stretch_end = -math.inf, 0.0, -math.inf

    def has_taken_hinted_step(self, message: Message) -> bool:
        """A slow topic's step may hide in its interval, but shows once another has taken it."""
        lead, step = message.t - received_at(message) + self.shift / 1e9, self.hint / 1e9
        return abs(lead + step - self.offset) < min(abs(step) / 4, TOLERANCE)

    def spread_over_tick(self, message: Message) -> Message:
        """Messages that a coarse clock gives one time are spaced as those of its last tick were."""
        tick, stamp = self._tick, message.stamp
        if tick is None or stamp is None or tick.stamp is None or stamp != tick.stamp:
            if tick and stamp and tick.stamp:
                self._room = min(max(stamp - tick.stamp, 0), 10**9)
                self._spacing = self._room // (self._in_tick + 2) * (self._in_tick > 0)
            self._tick, self._in_tick = message, 0
            return message
        if not _share_a_signal(tick, message):
            return message
        self._in_tick += 1
        spaced = min(self._in_tick * self._spacing, self._room * 9 // 10)
        return _moved(message, spaced + self._in_tick * _LEAST_APART)


def _share_a_signal(one: Message, other: Message) -> bool:
    pairs = (one.inputs, other.inputs), (one.readings, other.readings)
    return any(
        a is not None and b is not None and not (np.isnan(a) | np.isnan(b)).all() for a, b in pairs
    )


def _moved(message: Message, by: int) -> Message:
    stamp = (nanoseconds(message.t) if message.stamp is None else message.stamp) + by
    return message._replace(t=seconds(stamp), stamp=stamp)


def advice_on(topics: Sequence[TopicClock]) -> Iterator[tuple[str, str, bool]]:
    """A topic, what to do about its clock, and whether that is certainly off. No transport is
    faster than zero, but one that lags may only be slow."""
    if len(topics) < 2:
        return
    nearest = min(topics, key=lambda topic: abs(topic.offset))
    is_on_receipt = abs(nearest.offset) < _DISAGREEMENT
    reference = nearest if is_on_receipt else max(topics, key=lambda topic: topic.offset)
    for topic in topics:
        lead, name, other = topic.offset - reference.offset, topic.name, reference.name
        if lead > _DISAGREEMENT:
            text = (
                f"The clocks of {name} and {other} disagree: the stamps of {name} run {lead:.3f} s "
                f"ahead. Synchronise the machines, check use_sim_time, or set `delay: {lead:.3f}` "
                f"for the sources on {name}."
            )
            yield name, text, True
        elif lead < -2 * _DISAGREEMENT:
            text = (
                f"{name} comes {-lead:.3f} s later than {other}, and is taken at its own stamps. "
                f"If its clock is behind instead, set `delay: {lead:.3f}` for its sources."
            )
            yield name, text, False
