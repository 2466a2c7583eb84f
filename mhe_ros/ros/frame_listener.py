"""Listens to /tf_static, and has messages wait while a transform that they need is missing."""

import contextlib
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile

from mhe_ros.config.records import Config
from mhe_ros.ros.wire_types import message_class
from mhe_ros.stream.message import NO_TRANSFORM
from mhe_ros.stream.static_frames import (
    TF_STATIC,
    TF_TYPE,
    NoTransform,
    StaticFrames,
    needs_static_frames,
)
from mhe_ros.stream.wire_reader import WireReader

# Seconds for which all topics wait, so that their order stays. Then only its own is dropped.
_PATIENCE = 1.5

Arrival = tuple[WireReader, bytes, int, int]


class FrameListener:
    def __init__(
        self,
        node: Any,
        config: Config,
        use: Callable[[WireReader, bytes, int, int], None],
        drop: Callable[[str, str], None],
    ) -> None:
        self._node, self._use, self._drop = node, use, drop
        self.frames = StaticFrames(config.body_frame)
        self._waiting: deque[Arrival] = deque()
        self._since: float | None = None
        self._subscription: Any = None
        if needs_static_frames(config):
            with contextlib.suppress(ImportError):  # Then each transform is named as missing.
                qos = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
                kind = message_class(TF_TYPE)
                self._subscription = node.create_subscription(kind, TF_STATIC, self._on_frames, qos)

    def close(self) -> None:
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)

    def pass_on(self, arrival: Arrival) -> None:
        self._waiting.append(arrival)
        self.work_off()

    def work_off(self) -> None:
        while self._waiting:
            try:
                self._use(*self._waiting[0])
            except NoTransform:
                self._since = self._since or time.monotonic()
                if time.monotonic() - self._since < _PATIENCE:
                    return
                self._drop(self._waiting[0][0].decoder.topic, NO_TRANSFORM)
            self._waiting.popleft()

    def _on_frames(self, message: Any) -> None:
        self.frames.add(message)
        self.work_off()
