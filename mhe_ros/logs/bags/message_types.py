"""Message types for bags: from the bag's own definitions, or else the standard ones."""

import functools
import re
from collections.abc import Callable
from typing import Any

from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

from mhe_ros.errors import DataError
from mhe_ros.logs.bags.salvage import Channel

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


@functools.lru_cache(maxsize=256)
def deserialiser_of(channel: Channel) -> Callable[[bytes], Any]:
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
    read = store.deserialize_ros1 if channel.encoding == "ros1" else store.deserialize_cdr
    return lambda data: read(data, channel.type)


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
