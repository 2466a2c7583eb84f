"""Reading a bag file that was cut off, and so has no index, from its start to the damage."""

import bz2
import contextlib
import io
import sqlite3
import struct
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

__all__ = ["Channel", "Record", "scan_mcap", "scan_ros1", "scan_sqlite", "zstd"]

_LARGEST_RECORD = 1 << 31
_DECOMPRESSORS = {
    "zstd": zstd.ZstdDecompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "bz2": bz2.BZ2Decompressor,
}


class Channel(NamedTuple):
    topic: str
    type: str
    definition: str  # as .msg or IDL text; empty if the bag has none
    encoding: str  # cdr or ros1 are readable


Record = tuple[Channel, int, bytes]  # with the time of receipt in nanoseconds


def _unpacked(data: bytes, compression: str) -> IO[bytes]:
    """As much of a chunk as is there."""
    if compression not in ("", "none"):
        data = _DECOMPRESSORS[compression]().decompress(data)
    return io.BytesIO(data)


def _sized(file: IO[bytes]) -> bytes:
    return file.read(min(int.from_bytes(file.read(4), "little"), _LARGEST_RECORD))


def scan_mcap(path: Path) -> Iterator[Record]:
    schemas: dict[bytes, tuple[str, str]] = {}
    channels: dict[bytes, Channel] = {}
    with path.open("rb") as file:
        file.seek(8)
        for kind, content in _mcap_records(file):
            key, body = content[:2], io.BytesIO(content[2:])
            if kind == 3:
                name, _, definition = (_sized(body).decode() for _ in range(3))
                schemas[key] = name, definition
            elif kind == 4:
                name, definition = schemas.get(body.read(2), ("", ""))
                channels[key] = Channel(
                    _sized(body).decode(), name, definition, _sized(body).decode()
                )
            elif kind == 5:
                yield channels[key], int.from_bytes(content[6:14], "little"), content[22:]


def _mcap_records(file: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    while len(start := file.read(9)) == 9:
        kind, size = struct.unpack("<BQ", start)
        if kind == 0 or size > _LARGEST_RECORD:
            return
        content = file.read(size)
        if kind == 6:
            chunk = io.BytesIO(content[28:])
            compression = _sized(chunk).decode()
            yield from _mcap_records(_unpacked(chunk.read()[8:], compression))
        elif len(content) == size:
            yield kind, content


def scan_ros1(path: Path) -> Iterator[Record]:
    channels: dict[bytes, Channel] = {}
    with path.open("rb") as file:
        file.readline()
        for header, data in _ros1_records(file):
            if header["op"] == b"\x07":
                about = _ros1_fields(data)
                name, definition = about["type"].decode(), about["message_definition"].decode()
                channels[header["conn"]] = Channel(
                    header["topic"].decode(), name.replace("/", "/msg/"), definition, "ros1"
                )
            elif header["op"] == b"\x02":
                sec, nanosec = struct.unpack("<II", header["time"])
                yield channels[header["conn"]], sec * 10**9 + nanosec, data


def _ros1_fields(data: bytes) -> dict[str, bytes]:
    file = io.BytesIO(data)
    pairs = (field.partition(b"=") for field in iter(lambda: _sized(file), b""))
    return {key.decode(): value for key, _, value in pairs}


def _ros1_records(file: IO[bytes]) -> Iterator[tuple[dict[str, bytes], bytes]]:
    while (header := _ros1_fields(_sized(file))) and len(length := file.read(4)) == 4:
        size = int.from_bytes(length, "little")
        is_chunk = header["op"] == b"\x05"
        # The chunk that was being written has size zero, and runs to the end of the file.
        data = file.read(min(size, _LARGEST_RECORD) if size or not is_chunk else -1)
        if is_chunk:
            yield from _ros1_records(_unpacked(data, header["compression"].decode()))
        elif len(data) == size:
            yield header, data


def scan_sqlite(path: Path) -> Iterator[Record]:
    address = f"{path.absolute().as_uri()}?immutable=1"
    with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
        database.execute("PRAGMA writable_schema = ON")  # Lets SQLite open a short file.
        definitions = {}
        with contextlib.suppress(sqlite3.DatabaseError):
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            definitions = dict(database.execute(query))
        channels = {
            key: Channel(topic, name, definitions.get(name, ""), encoding)
            for key, topic, name, encoding in database.execute(
                "SELECT id, name, type, serialization_format FROM topics"
            )
        }
        query = "SELECT topic_id, timestamp, data FROM messages ORDER BY id"
        for key, received, data in database.execute(query):
            yield channels[key], received, data
