"""The files of a ROS 1 or ROS 2 bag, as serialised messages.

Each file is opened by itself and not through metadata.yaml, which a recorder that was killed
does not write.
"""

import contextlib
import logging
import re
import shutil
import sqlite3
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2

from mhe_ros.errors import DataError
from mhe_ros.logs.bags.salvage import Channel, Record, scan_mcap, scan_ros1, scan_sqlite, zstd

logger = logging.getLogger("mhe_ros")

_SUFFIXES = {b"\x89MCAP": ".mcap", b"SQLit": ".db3", b"#ROSB": ".bag"}
_SCANNERS = {".mcap": scan_mcap, ".db3": scan_sqlite, ".bag": scan_ros1}
_ZSTD = b"\x28\xb5\x2f\xfd"


def is_bag(path: Path) -> bool:
    if path.is_dir() or path.name == "metadata.yaml" or path.suffix in _SCANNERS:
        return True
    start = _start_of(path)
    return start in _SUFFIXES or start.startswith(_ZSTD)


def _start_of(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(5)
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror}") from None


class Bag:
    def __init__(self, path: Path) -> None:
        self.path, self._stack = path, contextlib.ExitStack()
        self._files = [_File(file, self._stack) for file in _files_of(path)]
        self.counts: Counter[Channel] = Counter()
        for file in self._files:
            self.counts.update(file.counts)

    def __del__(self) -> None:
        self._stack.close()

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        for file in self._files:
            for channel, received, data in file.records(topics):
                if data[:4] == _ZSTD and channel.encoding == "cdr":
                    with contextlib.suppress(zstd.ZstdError):
                        data = zstd.decompress(data)
                yield channel, received, data


def _files_of(path: Path) -> list[Path]:
    folder = path.parent if path.name == "metadata.yaml" else path
    if not folder.is_dir():
        return [path]
    found = {
        name: file
        for file in sorted(folder.iterdir(), reverse=True)
        if (name := file.name.removesuffix(".zstd")).endswith((".mcap", ".db3"))
        and not name.startswith(".")
    }
    if not found:
        raise DataError(f"{folder} is a folder with no .mcap or .db3 file; name a bag or a file")
    with contextlib.suppress(OSError):
        metadata = (folder / "metadata.yaml").read_text(errors="replace")
        listed = re.findall(r"^\s*- ['\"]?(?!path:)(?:.*/)?(.+\.(?:mcap|db3))", metadata, re.M)
        for name in [name for name in listed if name not in found]:
            logger.warning("%s: %s is missing, so the replay has a gap.", folder, name)
        found = {name: file for name, file in found.items() if name in listed} or found
    return [found[name] for name in sorted(found, key=lambda name: (len(name), name))]


class _File:
    def __init__(self, path: Path, stack: contextlib.ExitStack) -> None:
        self._name, self._path = path, _plain_file(path, stack)
        self._reader: Any = None
        self.counts: Counter[Channel] = Counter()
        try:
            kind = rosbag1.Reader if self._path.suffix == ".bag" else rosbag2.Reader
            self._reader = stack.enter_context(kind(self._path))
            for connection in self._reader.connections:
                self.counts[_channel_of(connection)] += connection.msgcount
        except Exception as error:  # What a damaged file raises depends on where the damage is.
            self._reader, self.counts = None, Counter(record[0] for record in self._salvaged())
            logger.warning(
                "%s is truncated or damaged (%s). Using the %d messages that are readable.",
                *(path, str(error).rstrip("."), self.counts.total()),
            )

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        if self._reader is None:
            yield from (record for record in self._salvaged() if record[0].topic in topics)
            return
        connections = [c for c in self._reader.connections if c.topic in topics]
        channels, count = {c.id: _channel_of(c) for c in connections}, 0
        try:
            # To the reader, no connection means all of them.
            for connection, received, data in connections and self._reader.messages(connections):
                count += 1
                yield channels[connection.id], received, data
        except Exception as error:
            logger.warning(
                "%s is damaged (%s). Using the %d messages before the damage.",
                *(self._name, str(error).rstrip("."), count),
            )

    def _salvaged(self) -> Iterator[Record]:
        with contextlib.suppress(Exception):
            yield from _SCANNERS[self._path.suffix](self._path)


def _channel_of(connection: Any) -> Channel:
    encoding = getattr(connection.ext, "serialization_format", "ros1")
    return Channel(connection.topic, connection.msgtype, connection.msgdef.data, encoding)


def _plain_file(path: Path, stack: contextlib.ExitStack) -> Path:
    """The file uncompressed, under the suffix by which the readers know its format."""
    start, plain = _start_of(path), path
    journal = Path(f"{path.resolve()}-wal")
    has_journal = _SUFFIXES.get(start) == ".db3" and journal.is_file() and journal.stat().st_size
    if _SUFFIXES.get(start) == path.suffix and not has_journal:
        return path
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mhe_ros-")))
    if has_journal:
        return _with_journal(path, journal, folder / "bag.db3")
    if start.startswith(_ZSTD):
        plain = folder / "unpacked"
        try:
            with zstd.open(path) as source, plain.open("wb") as target:
                while block := source.read1(1 << 20):
                    target.write(block)
        except (EOFError, zstd.ZstdError):
            pass  # The reader will say that it is truncated.
        except OSError as error:
            raise DataError(f"cannot unpack {path} in {folder}: {error}; set TMPDIR") from None
        start = _start_of(plain)
    if start not in _SUFFIXES:
        problem = "not an MCAP, sqlite3 or ROS 1 bag" if start else "empty"
        raise DataError(f"{path} is {problem}")
    (link := folder / f"bag{_SUFFIXES[start]}").symlink_to(plain.absolute())
    return link


def _with_journal(path: Path, journal: Path, copy: Path) -> Path:
    """A recorder that was killed leaves its last messages in the write-ahead log. SQLite takes them
    in only by writing, so that is done on a copy."""
    try:
        shutil.copyfile(path, copy)
        shutil.copyfile(journal, f"{copy}-wal")
    except OSError as error:
        raise DataError(f"cannot copy {path} to {copy.parent}: {error}; set TMPDIR") from None
    try:
        with contextlib.closing(sqlite3.connect(copy)) as database:
            database.execute("PRAGMA journal_mode = DELETE")
        logger.warning("%s was not closed. Its last messages are from %s.", path, journal.name)
    except sqlite3.DatabaseError as error:
        logger.warning("%s is damaged (%s), so its messages are lost.", journal, error)
    return copy
