"""The serialised form of rclpy's messages."""

import functools
import importlib
import re
import struct
from collections.abc import Sequence
from typing import Any

from mhe_ros.estimator.results import Estimate, bytes_of
from mhe_ros.publications.base import split_stamp
from mhe_ros.stream.wire_layout import SEQUENCE, Field, WireType

_TYPE = re.compile(r"(sequence<)?([\w/]+)(?:<\d+>)?(?:, ?\d+)?>?(?:\[(\d+)\])?")
_STAMP, _LENGTH = struct.Struct("=iI"), struct.Struct("=I")


def message_class(name: str) -> Any:
    """Raises ImportError if the type is not installed."""
    module, _, leaf = name.replace("/", ".").rpartition(".")
    try:
        if module.split(".")[1:] not in (["msg"], ["action"], ["srv"]):
            raise AttributeError
        return getattr(importlib.import_module(module), leaf)
    except AttributeError:
        raise ImportError(name) from None


def wire_type_of(kind: Any) -> WireType:
    """Without fields if it has one that cannot be told."""
    try:
        return WireType(_fields_of(kind))
    except ImportError:
        return WireType(())


def _fields_of(kind: Any) -> tuple[Field, ...]:
    fields = []
    for name, text in kind.get_fields_and_field_types().items():
        if not (found := _TYPE.fullmatch(text)):
            raise ImportError(text)
        is_sequence, base, length = found.groups()
        inner = _fields_of(message_class(base.replace("/", "/msg/"))) if "/" in base else base
        count = int(length) if length else None
        fields.append(Field(name, inner, SEQUENCE if is_sequence else count))
    return tuple(fields)


class EstimateWriter:
    """Writes `mhe_ros/msg/Estimate` as CDR. Filling rclpy's message takes longer than a solve."""

    def __init__(self, names: Sequence[str], estimated: int) -> None:
        self._start = b"\0" + struct.pack("=H", 1)[:1] + b"\0\0"  # the byte order
        body = _aligned(bytes(_STAMP.size) + _string(""), 4) + _LENGTH.pack(len(names))
        for name in names:
            body = _aligned(body + _string(name), 4)
        self._names = _aligned(body + _LENGTH.pack(len(names)), 8)[_STAMP.size :]
        self._counts = [_aligned(_LENGTH.pack(count), 8) for count in (len(names), estimated**2)]

    def bytes_of(self, estimate: Estimate, stamp: int) -> bytes:
        start = self._start + _STAMP.pack(*split_stamp(stamp)) + self._names
        vectors = bytes_of(estimate, "values") + self._counts[0] + bytes_of(estimate, "std")
        rest = self._counts[1] + estimate.covariance.tobytes() + _string(estimate.status)
        return start + vectors + rest


@functools.lru_cache(maxsize=64)
def _string(text: str) -> bytes:
    data = text.encode()
    return _LENGTH.pack(len(data) + 1) + data + b"\0"


def _aligned(data: bytes, size: int) -> bytes:
    return data + bytes(-len(data) % size)
