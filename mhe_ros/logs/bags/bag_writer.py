"""Estimates as a ROS 2 bag, with the topics that the node would publish."""

import contextlib
import logging
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.rosbag2 import StoragePlugin, Writer

from mhe_ros.config.records import Config
from mhe_ros.config.topics import full_name
from mhe_ros.errors import DataError
from mhe_ros.estimator.results import Estimate
from mhe_ros.files import replacing
from mhe_ros.logs.bags.message_types import standard_types
from mhe_ros.publications.base import Content, estimate_content
from mhe_ros.publications.float64 import Float64
from mhe_ros.stream.message import nanoseconds

logger = logging.getLogger("mhe_ros")


def build(kind: str, content: Content) -> Any:
    """A message of the standard types, with zero in each field that `content` lacks."""
    store, fields = standard_types(), dict[str, Any]()
    for name, (node, details) in store.fielddefs[kind][1]:
        value = content.get(name)
        if node == Nodetype.NAME:
            fields[name] = build(details, value or {})
        elif node == Nodetype.BASE:
            fields[name] = ("" if details[0] == "string" else 0) if value is None else value
        elif details[0][0] == Nodetype.NAME:
            fields[name] = [build(details[0][1], entry) for entry in value or ()]
        elif (element := details[0][1][0]) == "string":
            fields[name] = list(value or ())
        else:
            blank = np.zeros(details[1] if node == Nodetype.ARRAY else 0)
            fields[name] = np.array(blank if value is None else value, element)
    return store.types[kind](**fields)


@contextlib.contextmanager
def bag_writer(path: Path, config: Config) -> Iterator[Callable[[Estimate, int | None], None]]:
    """A bare .mcap or .db3 file, or else a folder. Each value also has a Float64 topic of its own,
    which plotting tools show by name."""
    store, connections = standard_types(), dict[str, Any]()
    publications = [p for p in config.publish if not p.via]
    if len(publications) < len(config.publish):
        logger.warning("A transform with `via` needs live /tf, and is left out of %s.", path)
    leaves = [re.sub(r"\W", "_", name, flags=re.ASCII) for name in config.names]
    leaves = [
        leaf if leaves.count(leaf) == 1 and leaf[0].isalpha() else f"value{i}"
        for i, leaf in enumerate(leaves)
    ]

    def put(topic: str, kind: str, stamp: int, content: Content) -> None:
        if topic not in connections:
            connections[topic] = writer.add_connection(topic, kind, typestore=store)
        writer.write(connections[topic], stamp, store.serialize_cdr(build(kind, content), kind))

    def write(estimate: Estimate, stamp: int | None) -> None:
        stamp = nanoseconds(estimate.t) if stamp is None else stamp
        if not 0 <= stamp < 2**31 * 10**9:
            raise DataError(f"a bag cannot hold the time {estimate.t:g} s; write a CSV file")
        put(
            f"{config.node}/estimate",
            "mhe_ros/msg/Estimate",
            stamp,
            estimate_content(estimate, stamp),
        )
        for leaf, value, std in zip(leaves, estimate.values, estimate.stds, strict=True):
            put(f"{config.node}/values/{leaf}", Float64.message_type, stamp, {"data": value})
            put(f"{config.node}/std/{leaf}", Float64.message_type, stamp, {"data": std})
        for p in publications:
            put(full_name(p.topic, config.node), p.message_type, stamp, p.content(estimate, stamp))

    storage = StoragePlugin.SQLITE3 if path.suffix == ".db3" else StoragePlugin.MCAP
    with _new_folder(path) as folder, Writer(folder, version=8, storage_plugin=storage) as writer:
        yield write


@contextlib.contextmanager
def _new_folder(path: Path) -> Iterator[Path]:
    """Where to write a bag that then becomes `path`, or whose one file does."""
    if not path.suffix and path.exists() and any(path.iterdir()):
        raise DataError(f"{path} is a folder with files in it; name a new one, or a .csv or .mcap")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(".partial", f".{path.name}.", path.parent) as scratch:
            yield (folder := Path(scratch, path.stem))
            if not path.suffix:
                os.replace(folder, path)
                return
            with replacing(path) as partial:
                os.replace(next(folder.glob(f"*{path.suffix}")), partial)
    except OSError as error:
        raise DataError(f"cannot write {path}: {error.strerror or error}") from None
