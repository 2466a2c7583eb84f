"""One topic's subscription, with the type and the QoS that its publishers have."""

import functools
import logging
import time
from collections.abc import Callable
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription

from mhe_ros.config.topics import topic_of
from mhe_ros.errors import suggest
from mhe_ros.ros.wire_types import message_class, wire_type_of
from mhe_ros.stream.decoder import SAMPLE_TYPE, Decoder
from mhe_ros.stream.message import LOST
from mhe_ros.stream.wire_reader import WireReader

logger = logging.getLogger("mhe_ros")

_QUEUE = 1000
_MOST_PUBLISHERS = 100

Taken = tuple[int, bytes]  # with its arrival, in nanoseconds of the system's clock


class Source:
    def __init__(
        self,
        node: Any,
        decoder: Decoder,
        deliver: Callable[["Source", Taken], None],
        drop: Callable[[str, str, int], None],
    ) -> None:
        self._node, self.decoder, self.topic = node, decoder, decoder.topic
        self._deliver, self._drop = deliver, drop
        self._name = topic_of(decoder.signals[0])  # rclpy would remap `topic` a second time.
        self.reader: WireReader
        sources = [signal.source for signal in decoder.signals]
        self._qos = next((source.qos for source in sources if source.qos != "auto"), "auto")
        self._is_default = not any(source.topic for source in sources)
        self._subscription: Any = None
        self._match: tuple[str, bool, bool] | None = None  # type, is reliable, is durable
        self._sequence: dict[Any, int] = {}
        self.count = 0
        self.obstacle = ""  # why some publisher cannot be heard
        self._has_publisher = False

    def connect(self) -> bool:
        """Subscribe, or subscribe anew if the publishers have changed. True once subscribed."""
        publishers = self._node.get_publishers_info_by_topic(self._name)
        self._has_publisher, self.obstacle = bool(publishers), ""
        types = sorted({publisher.topic_type for publisher in publishers})
        if self._is_default:
            kind = SAMPLE_TYPE
        elif publishers:
            kind = self._match[0] if self._match and self._match[0] in types else types[0]
        else:
            return self._subscription is not None
        offers = [p.qos_profile for p in publishers if p.topic_type == kind]
        all_reliable = all(q.reliability != ReliabilityPolicy.BEST_EFFORT for q in offers)
        all_durable = all(q.durability == DurabilityPolicy.TRANSIENT_LOCAL for q in offers)
        if self._qos == "auto":
            # Never back to a stricter QoS: subscribing anew loses what is queued.
            _, was_reliable, was_durable = self._match or ("", True, bool(offers))
            match = kind, all_reliable and was_reliable, all_durable and was_durable
        else:
            match = kind, self._qos != "best_effort", self._qos == "transient_local"
            if (match[1] and not all_reliable) or (match[2] and not all_durable):
                self.obstacle = (
                    f"its publisher's QoS is weaker than `qos: {self._qos}`; remove that"
                )
        if others := [name for name in types if name != kind]:
            self.obstacle = f"its publisher has the wrong type, {others[0]} and not {kind}"
            self.obstacle += "; name the `topic` and a `field`" * self._is_default
        if match != self._match:
            self._subscribe(*match)
        return self._subscription is not None

    def why_silent(self) -> str:
        if self.obstacle:
            return self.obstacle
        if self._has_publisher:
            return "its publisher sends nothing"
        topics = [name for name, _ in self._node.get_topic_names_and_types() if name != self.topic]
        hint = suggest(self.topic, topics)
        return "it has no publisher" + (f"; {hint}" if hint.endswith("?") else "")

    def close(self) -> None:
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        self._subscription, self._match, self._sequence = None, None, {}

    def _subscribe(self, kind: str, is_reliable: bool, is_durable: bool) -> None:
        try:
            message = message_class(kind)
        except ImportError:
            self.obstacle = f"its type {kind} is not installed; source the workspace that has it"
            return
        qos = QoSProfile(
            depth=_QUEUE,
            reliability=ReliabilityPolicy.RELIABLE
            if is_reliable
            else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL
            if is_durable
            else DurabilityPolicy.VOLATILE,
        )
        self.close()
        callback = _with_info(self._on_message)
        self._subscription = self._node.create_subscription(
            message, self._name, callback, qos, raw=True
        )
        self.reader = WireReader(
            self.decoder, wire_type_of(message), lambda data: deserialize_message(data, message)
        )
        self._match = kind, is_reliable, is_durable

    def take(self) -> Taken | None:
        """The next message that waits, without the executor."""
        if (subscription := self._subscription) is None:
            return None
        taken = subscription.handle.take_message(subscription.msg_type, True)
        return self._noted(*taken) if taken else None

    def _on_message(self, data: bytes, info: Any) -> None:
        if self._subscription is not None:
            self._deliver(self, self._noted(data, info))

    def _noted(self, data: bytes, info: Any) -> Taken:
        self.count += 1
        number, publisher = info.get("publication_sequence_number"), info.get("publisher_gid")
        if number is not None and publisher is not None:
            key = bytes(publisher["data"])
            if (missed := number - self._sequence.pop(key, number) - 1) > 0:
                self._drop(self.topic, LOST, missed)
            self._sequence[key] = number
            if len(self._sequence) > _MOST_PUBLISHERS:
                del self._sequence[next(iter(self._sequence))]
        return info.get("received_timestamp") or time.time_ns(), data


def _with_info(handle: Callable[[Any, Any], None]) -> Callable[..., None]:
    """A callback that gets each message's info, where rclpy has that. Humble does not."""
    if not hasattr(Subscription, "CallbackType"):
        return lambda message: handle(message, {})

    # rclpy asks by the signature, and its events executor may pass both as one tuple.
    @functools.wraps(handle)
    def callback(*arguments: Any) -> None:
        handle(*(arguments[0] if len(arguments) == 1 else arguments))

    return callback
