"""From the messages of one topic to the inputs and readings that the configuration names."""

import logging
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mhe_ros.config.field_path import Step, parse_path
from mhe_ros.config.records import SECONDS_IN, Config, Input, Measurement
from mhe_ros.config.source_keys import STAMPS
from mhe_ros.config.topics import topic_of
from mhe_ros.errors import DataError, suggest
from mhe_ros.stream.fields import NoEntry, field_names, follow, number_at
from mhe_ros.stream.message import DISOWNED, NOT_SELECTED, Message, seconds
from mhe_ros.stream.placed_tap import PlacedTap
from mhe_ros.stream.senders_word import WIDEST, least_std
from mhe_ros.stream.static_frames import StaticFrames
from mhe_ros.stream.tap import Tap, names_in_sample

logger = logging.getLogger("mhe_ros")

SAMPLE_TYPE = "mhe_ros/msg/Sample"
_LATEST = 1e10  # seconds
_HEADER_STAMP = parse_path("header.stamp")


class Timing(NamedTuple):
    stamp: str  # "header", "receive", or a field's path
    unit: str | None
    delay: int

    def path_in(self, message: Any) -> tuple[Step, ...]:
        if self.stamp != "header":
            return parse_path(self.stamp)
        return _HEADER_STAMP[not hasattr(message, "header") :]


def decoders_of(
    config: Config, resolve: Callable[[str], str], frames: StaticFrames | None = None
) -> dict[str, "Decoder"]:
    """By full topic name. `resolve` gives that for a configured one."""
    signals: dict[str, list[Input | Measurement]] = {}
    for signal in config.sourced:
        signals.setdefault(resolve(topic_of(signal)), []).append(signal)
    return {topic: Decoder(config, topic, group, frames) for topic, group in signals.items()}


def _nanoseconds_at(message: Any, timing: Timing) -> int:
    """The field may be a number, or a time with seconds and nanoseconds."""
    time = follow(message, path := timing.path_in(message))
    if hasattr(time, "nanosec"):
        return int(time.sec) * 1_000_000_000 + int(time.nanosec)
    number = number_at(message, path)
    if timing.unit is None:
        raise DataError(f"the stamp '{timing.stamp}' is a number; give its `stamp_unit`")
    if not abs(number * SECONDS_IN[timing.unit]) < _LATEST:
        raise DataError(f"the stamp '{timing.stamp}', {number:g} {timing.unit}, is no time")
    exact = int(time) if isinstance(time, int | np.integer) else number
    return round(exact * round(SECONDS_IN[timing.unit] * 1e9))


def timed_message(
    label: str, timing: Timing, raw: int, received: int, is_simulated: bool, parts: tuple[Any, ...]
) -> Message:
    """`raw` is its own stamp, and `parts` its inputs, readings and stds."""
    if_zero = None if raw or timing.stamp == "receive" else received - timing.delay
    is_by_receipt = timing.stamp == "receive" or (is_simulated and raw == received)
    stamp, (inputs, readings, stds) = raw - timing.delay, parts
    times = seconds(received), stamp, if_zero, is_by_receipt
    return Message(label, seconds(stamp), inputs, readings, stds, *times)


class Decoder:
    def __init__(
        self,
        config: Config,
        topic: str,
        signals: list[Input | Measurement],
        frames: StaticFrames | None = None,
    ) -> None:
        self.frames = frames or StaticFrames(config.body_frame)
        self._placed: dict[Tap, PlacedTap] = {}
        self._lever_arms: dict[PlacedTap, int] = {}  # the first input of each that /tf_static gives
        self.config, self.topic, self.signals = config, topic, signals
        self.unseen = {signal.name: "no message has had it" for signal in signals}
        self._blank = np.full(len(config.inputs), np.nan), np.full(len(config.measurements), np.nan)
        self._type: type | None = None
        self._groups: dict[tuple[str, Timing], list[Tap]] = {}
        self._is_sample = self._is_simulated = False
        self._names: list[str] = []
        self._has_warned = False
        self.why_nothing = NOT_SELECTED  # of the last message that gave none

    def decode(self, message: Any, received: int, is_simulated: bool = False) -> list[Message]:
        """A Message for each timing that the signals have. `received` is in nanoseconds, and by
        /clock if `is_simulated`.

        Raises DataError if the message lacks a field, or contradicts itself.
        """
        try:
            if type(message) is not self._type:
                self._learn_type(message)
            if self._is_sample:
                self._check_sample(message)
            self.why_nothing, self._is_simulated = NOT_SELECTED, is_simulated
            decoded = [
                self._decode(message, received, *k, taps) for k, taps in self._groups.items()
            ]
        except DataError as error:
            self.unseen = dict.fromkeys(self.unseen, str(error))
            raise type(error)(f"{self.topic}: {error}") from None
        return [result for result in decoded if result is not None]

    def _learn_type(self, message: Any) -> None:
        fields = field_names(message)
        self._is_sample = fields == ["header", "names", "values", "std"]
        has_stamp = "stamp" in field_names(message.header if "header" in fields else message)
        timings: dict[Timing, list[Tap]] = {}
        for signal in self.signals:
            source = signal.source
            stamp = source.stamp if has_stamp or source.stamp not in STAMPS else "receive"
            key = Timing(stamp, source.stamp_unit, round(source.delay * 1e9))
            timings.setdefault(key, []).append(Tap(self.config, signal, self._is_sample, message))
        self._groups = {
            (self.topic + f" ({taps[0].signal.name})" * (len(timings) > 1), key): taps
            for key, taps in timings.items()
        }
        self._learn_wholes([tap for taps in timings.values() for tap in taps], message)
        self._type = type(message)

    def _learn_wholes(self, taps: list[Tap], message: Any) -> None:
        self._placed, self._lever_arms, wholes = {}, {}, dict[tuple[bool, str], PlacedTap]()
        inputs, lever_arms = [u.name for u in self.config.inputs], self.config.model.lever_arms
        for tap in taps:
            if not (tap.source.placing and tap.source.group):
                continue
            name = tap.source.group.name
            if (key := (tap.is_input, name)) not in wholes:
                try:
                    if self._is_sample:
                        raise DataError("a Sample has no frames; name a `topic` and a `field`")
                    wholes[key] = PlacedTap(tap.signal, message, self.frames, self.topic)
                except DataError as error:
                    raise DataError(f"for '{name}', {error}") from None
                if name in lever_arms and not (tap.is_input or tap.source.placing.mount):
                    self._lever_arms[wholes[key]] = inputs.index(f"{lever_arms[name]}_x")
            self._placed[tap] = wholes[key]

    def plain_taps(self) -> tuple[str, Timing, list[Tap]] | None:
        """Those of the last message's type, if they share their timing."""
        if len(self._groups) != 1:
            return None
        (((label, timing), taps),) = self._groups.items()
        return label, timing, taps

    def places_in(self, mirror: Any, tap: Tap) -> tuple[Any, Any] | None:
        """As `Tap.places_in`, also for one that is placed."""
        if not (tap in self._placed and tap.source.placing):
            return tap.places_in(mirror)
        if tap.conditions:
            raise TypeError
        return self._placed[tap].places_in(mirror, tap.source.placing.axes[tap.source.index])

    def lever_arms(self) -> dict[int, Sequence[float]]:
        """Those of the last message, by their first input."""
        return {first: whole.lever_arm for whole, first in self._lever_arms.items()}

    def forget_poses(self) -> None:
        """What is `relative` starts anew."""
        for whole in self._placed.values():
            whole.forget()

    def _check_sample(self, message: Any) -> None:
        count = len(message.names)
        if len(message.values) != count or len(message.std) not in (0, count):
            raise DataError(
                f"a Sample has {count} names, {len(message.values)} values and {len(message.std)} "
                "stds; it needs a value for each name, and as many stds or none"
            )
        if message.names != self._names and not self._has_warned:
            self._names = list(message.names)
            known = [name for s in self.config.sourced for name in names_in_sample(s)]
            for name in [name for name in self._names if name not in known][:1]:
                self._has_warned = True
                logger.warning(
                    "%s: '%.80s' is not used; %s", self.topic, name, suggest(name, known)
                )

    def _decode(
        self, message: Any, received: int, label: str, timing: Timing, taps: list[Tap]
    ) -> Message | None:
        inputs = readings = stds = None
        raw = received if timing.stamp == "receive" else _nanoseconds_at(message, timing)
        placed: dict[PlacedTap, tuple[list[float], list[float], Sequence[float]]] = {}
        for tap in taps:
            whole, found = self._placed.get(tap), None
            try:
                if whole is None:
                    found = tap.read(message)
                elif whole in placed or tap.selected_entry(message) is not None:
                    found = math.nan, math.nan
                if found and tap.word and tap.word.disowns(message):
                    self.why_nothing = DISOWNED
                    if tap.signal.name in self.unseen:
                        self.unseen[tap.signal.name] = f"it is {DISOWNED}"
                    continue
                if found and whole and tap.source.placing:
                    if whole not in placed:
                        placed[whole] = whole.read(message, (raw or received) / 1e9)
                    axis = tap.source.placing.axes[tap.source.index]
                    found = placed[whole][0][axis], placed[whole][1][axis]
            except NoEntry as error:
                if tap.signal.name in self.unseen:
                    self.unseen[tap.signal.name] = str(error)
                continue
            except DataError as error:
                raise type(error)(f"for '{tap.signal.name}', {error}") from None
            if found is None:
                continue
            if self.unseen:
                self.unseen.pop(tap.signal.name, None)
            if whole and math.isnan(found[0]):
                continue
            value = tap.source.scale * found[0] + tap.source.offset
            if value < tap.source.valid.min or value > tap.source.valid.max:
                value = math.inf
            if isinstance(tap.signal, Input):
                inputs = self._blank[0].copy() if inputs is None else inputs
                inputs[tap.place] = value
                continue
            readings = self._blank[1].copy() if readings is None else readings
            readings[tap.place] = value
            if (std := tap.source.std_scale * float(found[1])) > least_std(tap.signal.std):
                stds = self._blank[1].copy() if stds is None else stds
                stds[tap.place] = min(std, WIDEST)
        if inputs is None and readings is None:
            return None
        for whole, (_, _, lever_arm) in placed.items():
            if (first := self._lever_arms.get(whole)) is not None:
                inputs = self._blank[0].copy() if inputs is None else inputs
                inputs[first : first + 3] = lever_arm
        parts = inputs, readings, stds
        return timed_message(label, timing, raw, received, self._is_simulated, parts)
