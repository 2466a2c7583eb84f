"""A bag as messages, in the order in which they were recorded."""

import contextlib
import functools
import itertools
import logging
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from mhe_ros.config.field_path import parse_path
from mhe_ros.config.records import Config, Input, Measurement
from mhe_ros.config.topics import full_name, topic_of
from mhe_ros.errors import DataError
from mhe_ros.logs.bags.message_types import deserialiser_of, wire_type_of
from mhe_ros.logs.bags.salvage import Channel
from mhe_ros.logs.bags.simulated_time import CLOCK, SimulatedTime
from mhe_ros.logs.bags.storage import Bag, is_bag
from mhe_ros.logs.base import Series, series_of
from mhe_ros.stream.decoder import SAMPLE_TYPE, Decoder, decoders_of
from mhe_ros.stream.fields import number_at, numeric_paths
from mhe_ros.stream.message import MALFORMED, Message
from mhe_ros.stream.static_frames import TF_STATIC, StaticFrames, needs_static_frames
from mhe_ros.stream.wire_reader import WireReader

logger = logging.getLogger("mhe_ros")

# A topic on which so many messages fail before one is read has the wrong type or field.
_MOST_FIRST_FAILURES = 10
_HOUSEKEEPING = ("rcl_interfaces/", "rosgraph_msgs/", "rosbag2_interfaces/", "diagnostic_msgs/")


class BagLog:
    def __init__(self, path: Path, config: Config) -> None:
        self.path, self._bag = path, Bag(path)
        self._counts: Counter[str] = Counter()
        for channel, count in self._bag.counts.items():
            self._counts[channel.topic] += count
        self._config = config
        self._decoders = self._decoders_with(None)
        self._frame_topics = [
            t for t, n in self._counts.items() if n and full_name(t).endswith(TF_STATIC)
        ]
        self.has_frames = bool(self._frame_topics) and needs_static_frames(config)
        self.provides = {id(s) for decoder in self._decoders.values() for s in decoder.signals}

    def _decoders_with(self, frames: StaticFrames | None) -> dict[str, Decoder]:
        decoders = decoders_of(self._config, full_name, frames)
        return {
            topic: decoders[full_name(topic)]  # ROS 1 bags may name a topic without its slash.
            for topic, count in self._counts.items()
            if count and full_name(topic) in decoders
        }

    @staticmethod
    def recognises(path: Path) -> bool:
        return is_bag(path)

    @staticmethod
    def survey(path: Path) -> list[Series]:
        bag, found = Bag(path), []
        for channel in [
            c for c, n in bag.counts.items() if n and not c.type.startswith(_HOUSEKEEPING)
        ]:
            times, columns = list[float](), dict[str, dict[int, float]]()
            with contextlib.suppress(Exception):  # A type that cannot be read is not on offer.
                for _, received, data in itertools.islice(bag.records([channel.topic]), 200):
                    message = deserialiser_of(channel)(data)
                    if channel.type == SAMPLE_TYPE:
                        values = dict(zip(message.names, message.values, strict=True))
                    else:
                        values = {
                            p: number_at(message, parse_path(p)) for p in numeric_paths(message)
                        }
                    for field, value in values.items():
                        columns.setdefault(field, {})[len(times)] = value
                    times.append(received / 1e9)
            for field, column in columns.items():
                source = {"topic": "/" + channel.topic.lstrip("/"), "field": field}
                found.append(
                    series_of(source, np.array(times)[list(column)], np.array([*column.values()]))
                )
        return found

    @property
    def unseen(self) -> dict[str, str]:
        return {
            name: f"on {topic}, {why}"
            for topic, decoder in self._decoders.items()
            for name, why in decoder.unseen.items()
        }

    def lack(self, signal: Input | Measurement) -> str:
        topic = full_name(topic_of(signal))
        fault = f"no message on {topic}" if topic in self._counts else f"no topic {topic}"
        present = [f"{name} ({count})" for name, count in sorted(self._counts.items()) if count]
        alike = [name for name in self._counts if name != topic and name.endswith(topic)]
        hint = ""
        if alike:
            is_relative = not topic_of(signal).startswith(("/", "~"))
            option = f"--namespace {alike[0].removesuffix(topic)}"
            hint = f"; try {option if is_relative else f'--remap {topic}:={alike[0]}'}"
        return f"{self.path} has {fault}; its topics are {', '.join(present) or 'all empty'}{hint}"

    def load(self, frames: StaticFrames) -> int:
        """Check the types, read the static frames, and return the number of messages."""
        self._decoders = self._decoders_with(frames)
        # A namespaced robot may have a /tf_static of its own.
        own = full_name(TF_STATIC[1:], self._config.node)
        topics = [t for t in self._frame_topics if full_name(t) == own] or [
            t
            for t in self._frame_topics
            if full_name(t) == TF_STATIC or len(self._frame_topics) == 1
        ]
        for channel, _, data in self._bag.records(topics) if self.has_frames and topics else ():
            with contextlib.suppress(Exception):  # Its transforms are then named as missing.
                frames.add(deserialiser_of(channel)(data))
        for channel, count in self._bag.counts.items():
            if count and channel.topic in self._decoders:
                deserialiser_of(channel)
        return sum(self._counts[topic] for topic in self._decoders)

    def _reader_of(self, channel: Channel) -> WireReader:
        decoder = self._decoders[channel.topic]
        return WireReader(decoder, wire_type_of(channel), deserialiser_of(channel))

    def messages(self, drop: Callable[[str, str], None]) -> Iterator[Message]:
        failures: Counter[str] = Counter()
        readable = set()
        clock, reader_of = SimulatedTime(self._bag), functools.cache(self._reader_of)
        for channel, logged, data in self._bag.records([*self._decoders, CLOCK]):
            if channel.topic == CLOCK:
                clock.tick(channel, logged, data)
                if CLOCK not in self._decoders:
                    continue
            received = clock.at(logged)
            topic, decoder = channel.topic, self._decoders[channel.topic]
            try:
                decoded = reader_of(channel).decode(data, received, clock.has_ticked)
            except Exception as error:  # A damaged message can fail in any way.
                failures[topic] += 1
                cause = error if isinstance(error, DataError) else f"{topic}: unreadable: {error}"
                most = min(_MOST_FIRST_FAILURES, self._counts[topic])
                if topic not in readable and failures[topic] >= most:
                    raise DataError(f"{self.path}: {cause}") from None
                if failures[topic] == 1 and topic in readable:
                    logger.warning("%s: %s", self.path, cause)
                drop(decoder.topic, MALFORMED)
                continue
            readable.add(topic)
            if not decoded:
                drop(decoder.topic, decoder.why_nothing)
            yield from decoded
