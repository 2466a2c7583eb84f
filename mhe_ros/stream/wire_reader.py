"""A topic's serialised messages, read in place where that gives what the decoder would."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mhe_ros.errors import DataError
from mhe_ros.stream.decoder import Decoder, Timing, timed_message
from mhe_ros.stream.fields import follow
from mhe_ros.stream.message import Message
from mhe_ros.stream.senders_word import WIDEST, least_std
from mhe_ros.stream.tap import Tap
from mhe_ros.stream.wire_layout import Layout, Slot, UnusualLayout, WireType

_MOST_LAYOUTS, _LONGEST = 16, 1 << 14
# A topic whose strings never stay the same must not pay for finding out again and again.
_FIRST_TRIES, _TRY_EVERY = 20, 500


class WireReader:
    def __init__(
        self, decoder: Decoder, kind: WireType, deserialise: Callable[[bytes], Any]
    ) -> None:
        self.decoder, self._kind, self._deserialise = decoder, kind, deserialise
        self._shortcuts: list[_Shortcut] = []
        self._misses, self._changes = 0, decoder.frames.changes
        self.hits = 0

    def decode(self, data: bytes, received: int, is_simulated: bool = False) -> list[Message]:
        """As `Decoder.decode`."""
        if self._changes != self.decoder.frames.changes:
            self._shortcuts, self._misses, self._changes = [], 0, self.decoder.frames.changes
        for shortcut in self._shortcuts:
            if shortcut.fits(data) and (message := shortcut.read(data, received, is_simulated)):
                self.hits += 1
                return [message]
        try:
            whole = self._deserialise(data)
        except Exception as error:  # A damaged message can fail in any way.
            raise DataError(f"{self.decoder.topic}: unreadable: {error}") from None
        decoded = self.decoder.decode(whole, received, is_simulated)
        self._misses += 1
        is_due = self._misses <= _FIRST_TRIES or not self._misses % _TRY_EVERY
        if is_due and len(decoded) == 1 and len(data) <= _LONGEST:
            self._learn(bytes(data), received, is_simulated, decoded[0])
        return decoded

    def _learn(self, data: bytes, received: int, is_simulated: bool, known: Message) -> None:
        try:
            shortcut = _Shortcut(self.decoder, Layout(self._kind, data))
        except (UnusualLayout, DataError, TypeError):  # It needs more than plain numbers.
            return
        if (found := shortcut.read(data, received, is_simulated)) and _is_same(found, known):
            self._shortcuts = [shortcut, *self._shortcuts[: _MOST_LAYOUTS - 1]]


class _Shortcut:
    def __init__(self, decoder: Decoder, layout: Layout) -> None:
        if (plain := decoder.plain_taps()) is None:
            raise UnusualLayout
        self._label, self._timing, taps = plain
        mirror, self.fits = layout.mirror, layout.fits
        places = {tap: found for tap in taps if (found := decoder.places_in(mirror, tap))}
        heard = [tap for tap in taps if tap in places or tap.source.placing]
        words = {word for tap in heard if tap.word for word in tap.word.places_in(mirror)}
        stamp = _stamp_in(mirror, self._timing)
        slots = {*words, *stamp, *(slot for pair in places.values() for slot in pair if slot)}
        if not (places and all(isinstance(slot, Slot) for slot in slots)):
            raise UnusualLayout
        at = {slot: index for index, slot in enumerate(sorted(slots))}
        self._unpack = layout.reader(list(at)).unpack
        self._words, self._stamp = [at[slot] for slot in words], [at[slot] for slot in stamp]
        self._taps = [_plain(tap, at[pair[0]], at.get(pair[1])) for tap, pair in places.items()]
        self._placed = [at[pair[0]] for tap, pair in places.items() if tap.source.placing]
        config, lever_arms = decoder.config, decoder.lever_arms()
        has_inputs = bool(lever_arms) or any(tap.is_input for tap in places)
        self._inputs = [math.nan] * len(config.inputs) * has_inputs
        for first, lever_arm in lever_arms.items():
            self._inputs[first : first + 3] = lever_arm
        self._readings = (
            [math.nan] * len(config.measurements) * any(not tap.is_input for tap in places)
        )

    def read(self, data: bytes, received: int, is_simulated: bool) -> Message | None:
        """None if its sender may have marked it as no reading, or a placed vector lacks a part."""
        numbers = self._unpack(data)
        for at in self._words:
            if numbers[at] < 0:
                return None
        for at in self._placed:
            if math.isnan(numbers[at]):
                return None
        inputs, readings, stds = self._inputs[:], self._readings[:], None
        for is_input, place, at, scale, offset, low, high, spread in self._taps:
            value = scale * numbers[at] + offset
            (inputs if is_input else readings)[place] = (
                math.inf if value < low or value > high else value
            )
            if spread:
                at, is_variance, scale, least = spread
                std = numbers[at]
                if (std := scale * (math.sqrt(std) if is_variance and std > 0 else std)) > least:
                    stds = stds or self._readings[:]
                    stds[place] = min(std, WIDEST)
        raw = received
        if self._stamp:
            raw = numbers[self._stamp[0]] * 1_000_000_000 + numbers[self._stamp[1]]
        parts = (
            np.array(inputs) if inputs else None,
            np.array(readings) if readings else None,
            np.array(stds) if stds else None,
        )
        return timed_message(self._label, self._timing, raw, received, is_simulated, parts)


def _plain(tap: Tap, at: int, spread_at: int | None) -> tuple[Any, ...]:
    source, spread = tap.source, None
    if spread_at is not None and not tap.is_input:
        least = least_std(getattr(tap.signal, "std", 0.0))
        spread = spread_at, tap.has_variance, source.std_scale, least
    limits = source.valid.min, source.valid.max
    return tap.is_input, tap.place, at, source.scale, source.offset, *limits, spread


def _stamp_in(mirror: Any, timing: Timing) -> Sequence[Slot]:
    if timing.stamp == "receive":
        return ()
    time = follow(mirror, timing.path_in(mirror))
    if not hasattr(time, "nanosec"):
        raise UnusualLayout
    return time.sec, time.nanosec


def _is_same(one: Message, other: Message) -> bool:
    first, second = (
        [part.tobytes() if isinstance(part, np.ndarray) else part for part in message]
        for message in (one, other)
    )
    return first == second
