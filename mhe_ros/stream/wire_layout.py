"""Where the numbers of a serialised message lie.

Messages that agree in their *skeleton*, which is the encapsulation and every length and string,
have all their numbers at the same offsets.
"""

import dataclasses
import functools
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

# The codes of `struct` for the types of .msg and of IDL.
CODES = {
    **dict.fromkeys(("bool", "boolean"), "?"),
    **dict.fromkeys(("uint8", "octet"), "B"),
    **{"int8": "b", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I"},
    **{"int64": "q", "uint64": "Q", "float32": "f", "float": "f", "float64": "d", "double": "d"},
}
STRING, SEQUENCE = "string", -1
_ORDERS = {b"\0\1": "<", b"\0\0": ">"}  # plain CDR


class Field(NamedTuple):
    name: str
    kind: "str | tuple[Field, ...]"  # a type's name, or the fields of a message
    length: int | None = None  # of an array, or SEQUENCE


class WireType(NamedTuple):
    fields: tuple[Field, ...]
    is_cdr: bool = True  # or else ROS 1's form


@dataclasses.dataclass(frozen=True, order=True)
class Slot:
    offset: int
    code: str


class Slots(Sequence[Any]):
    """Those of an array of numbers."""

    def __init__(self, first: Slot, length: int) -> None:
        size = struct.calcsize(f"<{first.code}")
        self._code, self._offsets = first.code, range(first.offset, 1 << 62, size)[:length]

    def __len__(self) -> int:
        return len(self._offsets)

    def __getitem__(self, index: Any) -> Any:
        return Slot(self._offsets[index], self._code)


class UnusualLayout(Exception):
    """Only the ordinary deserialiser can say what such a message is."""


class Layout:
    """`mirror` is the message with a Slot in place of each number."""

    def __init__(self, kind: WireType, data: bytes) -> None:
        self._data, self._is_cdr = data, kind.is_cdr
        self._at = 4 * kind.is_cdr
        self._skeleton = [Slot(0, "4s")] * kind.is_cdr
        try:
            self._order = _ORDERS[data[:2]] if kind.is_cdr else "<"
            self.mirror = self._message(kind.fields)
        except (KeyError, struct.error, UnicodeError) as error:
            raise UnusualLayout from error
        if self._at > len(data):
            raise UnusualLayout
        self._bones = self.reader(self._skeleton)
        self._expected = self._bones.unpack(data)

    def fits(self, data: bytes) -> bool:
        return len(data) == self._bones.size and self._bones.unpack(data) == self._expected

    def reader(self, slots: Sequence[Slot]) -> struct.Struct:
        """Of these slots, which are in their order."""
        codes, end = [self._order], 0
        for slot in slots:
            codes.append(f"{slot.offset - end}x{slot.code}")
            end = slot.offset + struct.calcsize(f"<{slot.code}")
        return struct.Struct("".join([*codes, f"{len(self._data) - end}x"]))

    def _message(self, fields: tuple[Field, ...]) -> Any:
        if not fields:
            raise UnusualLayout
        return _mirror_of(tuple(f.name for f in fields))(*map(self._field, fields))

    def _field(self, field: Field) -> Any:
        if field.length is None:
            return self._value(field.kind)
        length = self._length() if field.length == SEQUENCE else field.length
        if isinstance(field.kind, str) and field.kind != STRING and length:
            return Slots(self._take(CODES[field.kind], length), length)
        return [self._value(field.kind) for _ in range(length)]

    def _value(self, kind: "str | tuple[Field, ...]") -> Any:
        if not isinstance(kind, str):
            return self._message(kind)
        if kind != STRING:
            return self._take(CODES[kind])
        length = self._length()
        self._skeleton.append(Slot(self._at, f"{length}s"))
        self._at += length
        return self._data[self._at - length : self._at - self._is_cdr].decode()

    def _length(self) -> int:
        self._skeleton.append(slot := self._take("I"))
        length: int = struct.unpack_from(f"{self._order}I", self._data, slot.offset)[0]
        if length > len(self._data):
            raise UnusualLayout
        return length

    def _take(self, code: str, count: int = 1) -> Slot:
        size = struct.calcsize(f"<{code}")
        start = self._at + (-(self._at - 4) % size if self._is_cdr else 0)
        self._at = start + size * count
        return Slot(start, code)


@functools.cache
def _mirror_of(names: tuple[str, ...]) -> Any:
    try:
        return dataclasses.make_dataclass("Mirror", names)
    except TypeError as error:  # A field has a name of Python's own.
        raise UnusualLayout from error
