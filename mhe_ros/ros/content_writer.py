"""A publication's content as rclpy's message, or as its bytes."""

import struct
from array import array
from typing import Any

import numpy as np
from rclpy.serialization import serialize_message

from mhe_ros.publications.base import Content
from mhe_ros.ros.wire_types import message_class, wire_type_of
from mhe_ros.stream.wire_layout import Layout, Slot, Slots, UnusualLayout


def fill(message: Any, content: Content) -> Any:
    for name, value in content.items():
        if isinstance(value, dict):
            fill(getattr(message, name), value)
        elif isinstance(value, np.ndarray):
            is_fixed = isinstance(getattr(message, name), np.ndarray)
            setattr(message, name, value if is_fixed else array("d", value.tobytes()))
        elif name == "transforms":
            kind = message_class("geometry_msgs/msg/TransformStamped")
            message.transforms = [fill(kind(), entry) for entry in value]
        else:
            setattr(message, name, value)
    return message


class ContentWriter:
    """Writes the numbers into the bytes of the last message, while all else stays the same. Making
    and converting rclpy's message takes several times as long."""

    def __init__(self, kind: Any) -> None:
        self._kind, self._wire_type = kind, wire_type_of(kind)
        self._buffer, self._mirror = bytearray(), None
        self._example: Content = {}

    def bytes_of(self, content: Content) -> bytes:
        try:
            self._patch(content, self._example, self._mirror)
        except UnusualLayout:
            self._buffer = bytearray(serialize_message(fill(self._kind(), content)))
            try:
                self._mirror = Layout(self._wire_type, bytes(self._buffer)).mirror
                self._example = content
            except UnusualLayout:
                self._example = {}
        return bytes(self._buffer)

    def _patch(self, content: Content, example: Content, mirror: Any) -> None:
        if content.keys() != example.keys():
            raise UnusualLayout
        for name, value in content.items():
            place = getattr(mirror, name)
            if type(place) is Slot:
                struct.pack_into("=" + place.code, self._buffer, place.offset, value)
            elif type(value) is dict:
                self._patch(value, example[name], place)
            elif type(place) is Slots and len(value) == len(place) and place[0].code == "d":
                data, start = np.asarray(value, float).tobytes(), place[0].offset
                self._buffer[start : start + len(data)] = data
            elif name == "transforms" and len(value) == len(place):
                for entry in zip(value, example[name], place, strict=True):
                    self._patch(*entry)
            elif type(place) is Slots or list(value) != list(place):
                raise UnusualLayout
