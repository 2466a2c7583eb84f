"""Message types for bags: from the bag's own definitions, or else the standard ones."""

import functools
import re
from collections.abc import Callable
from typing import Any

from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

from mhe_ros.errors import DataError
from mhe_ros.logs.bags.salvage import Channel
from mhe_ros.stream.wire_layout import SEQUENCE, Field, WireType

# As in msg/, which a pip installation does not have.
OWN_TYPES = {
    "mhe_ros/msg/Sample": "std_msgs/Header header\nstring[] names\nfloat64[] values\nfloat64[] std",
    "mhe_ros/msg/Estimate": "std_msgs/Header header\nstring[] names\nfloat64[] values\n"
    "float64[] std\nfloat64[] covariance\nstring status",
}


@functools.cache
def standard_types() -> Any:
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, definition in OWN_TYPES.items():
        store.register(get_types_from_msg(definition, name))
    return store


@functools.cache
def _humble_types() -> Any:
    return get_typestore(Stores.ROS2_HUMBLE)


@functools.lru_cache(maxsize=256)
def deserialiser_of(channel: Channel) -> Callable[[bytes], Any]:
    store = _types_of(channel)
    read = store.deserialize_ros1 if channel.encoding == "ros1" else store.deserialize_cdr

    def deserialise(data: bytes) -> Any:
        try:
            return read(data, channel.type)
        except Exception:
            # Humble's bags have no definitions, and some of its messages lack later fields.
            if store is standard_types() and channel.type in _humble_types().types:
                return _humble_types().deserialize_cdr(data, channel.type)
            raise

    return deserialise


def wire_type_of(channel: Channel) -> WireType:
    definitions = _types_of(channel).fielddefs

    def field(name: str, description: Any, length: int | None = None) -> Field:
        kind, detail = description
        if kind == Nodetype.BASE:
            return Field(name, detail[0], length)
        if kind == Nodetype.NAME:
            return Field(name, fields_of(detail), length)
        return field(name, detail[0], detail[1] if kind == Nodetype.ARRAY else SEQUENCE)

    def fields_of(message_type: str) -> tuple[Field, ...]:
        return tuple(field(*entry) for entry in definitions[message_type][1])

    return WireType(fields_of(channel.type), channel.encoding == "cdr")


@functools.lru_cache(maxsize=256)
def _types_of(channel: Channel) -> Any:
    start = f"{channel.topic} has the type {channel.type}"
    if channel.encoding not in ("cdr", "ros1"):
        raise DataError(f"{start} in the encoding '{channel.encoding}'; only CDR can be read")
    if channel.definition.strip():
        try:
            store = _store_of(channel)
        except Exception as error:
            if channel.type not in standard_types().types or channel.encoding == "ros1":
                raise DataError(f"{start}, whose definition is unreadable: {error}") from None
            store = standard_types()
    elif channel.type in standard_types().types:
        store = standard_types()
    else:
        raise DataError(
            f"{start}, and the bag has no definition of it. Convert the bag to MCAP with "
            "`ros2 bag convert`, where that type is installed"
        )
    return store


def _store_of(channel: Channel) -> Any:
    if re.search(r"^IDL: ", channel.definition, re.M):
        parts = re.split(r"^=+\nIDL: .*\n", channel.definition, flags=re.M)
        types = {
            k: v for part in parts if part.strip() for k, v in get_types_from_idl(part).items()
        }
    else:
        types = get_types_from_msg(channel.definition, channel.type)
    store = get_typestore(Stores.EMPTY)
    store.register(types)
    store.get_msgdef(channel.type)  # Raises if a type that it refers to is missing.
    return store
