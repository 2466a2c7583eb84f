"""`mhe-ros replay` on simulated logs, beside a loop over the library."""

import itertools
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import StoragePlugin, Writer

from benchmarks.measure import Figure, Usage, run_python
from mhe_ros import Estimator
from mhe_ros.config.parse import load_config
from mhe_ros.config.topics import with_names
from mhe_ros.logs.bags.bag_writer import build
from mhe_ros.logs.bags.message_types import standard_types
from mhe_ros.publications.base import header
from mhe_ros.replay.one_run import Job, replay
from mhe_ros.stream.decoder import SAMPLE_TYPE

_ROWS, _TURNS = 30_000, 3


def write_tclab_log(folder: Path, rows: int) -> Path:
    """Ten thousand simulated rows, over and over."""
    if not (source := folder / "simulated.csv").exists():
        options = "--samples", 10**4, "--input", "Q1=0:100"
        run_python("-m", "mhe_ros", "simulate", "tclab", "-o", source, *options)
    names, *lines = source.read_text().splitlines()
    cells = itertools.cycle(line.partition(",")[2] for line in lines)
    with (target := folder / f"{rows}.csv").open("w") as file:
        print(names, file=file)
        file.writelines(f"{t},{next(cells)}\n" for t in range(rows))
    return target


def _write_bag(path: Path, rows: np.ndarray) -> Path:
    store = standard_types()
    with Writer(path, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        topic = writer.add_connection("/measurements", SAMPLE_TYPE, typestore=store)
        for t, *values in rows.tolist():
            stamp = (int(t) + 1) * 10**9
            content = {"header": header(stamp), "names": ["Q1", "T1"], "values": values}
            writer.write(
                topic, stamp, store.serialize_cdr(build(SAMPLE_TYPE, content), SAMPLE_TYPE)
            )
    return path


def _seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def against_the_library(folder: Path) -> Iterator[Figure]:
    """All take turns in this process, and each keeps its best. Replays write a CSV file."""
    log, config = write_tclab_log(folder, _ROWS), load_config("tclab")
    rows = np.loadtxt(log, delimiter=",", skiprows=1, usecols=(0, 1, 2))
    bag, out = _write_bag(folder / "bag", rows), folder / "out.csv"
    one_topic = with_names(config, "", ["inputs:=measurements"])

    def loop() -> None:
        estimator = Estimator(config.model, config)
        for t, u, y in zip(rows[:, 0].tolist(), rows[:, 1:2], rows[:, 2:], strict=True):
            estimator.set_input(t, u)
            estimator.step(t, y)

    def read() -> None:
        with AnyReader([bag]) as reader:
            for connection, _, data in reader.messages():
                reader.deserialize(data, connection.msgtype)

    works = (
        *(loop, read, lambda: replay(config, Job([log], out), False)),
        lambda: replay(one_topic, Job([bag], out), False),
    )
    alone, reading, of_csv, of_bag = np.min([[*map(_seconds, works)] for _ in range(_TURNS)], 0)
    yield Figure("library loop, µs per sample", 1e6 * alone / _ROWS)
    yield Figure("CSV replay / that", of_csv / alone, most=1.5)
    yield Figure("bag replay / that and rosbags' reading", of_bag / (alone + reading), most=1.2)


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        yield from against_the_library(folder)

        def whole(rows: int, *options: object) -> Usage:
            log, out = write_tclab_log(folder, rows), folder / "out.csv"
            return run_python("-m", "mhe_ros", "replay", "tclab", log, "-o", out, *options)

        page = folder / "report.html"
        short, long = (whole(rows, "--report", page) for rows in (10**5, 10**6))
        yield Figure("a million rows, with a report: samples/s", 10**6 / long.seconds)
        yield Figure("its peak MB", long.peak_megabytes)
        yield Figure(
            "MB more than for 100,000 rows", long.peak_megabytes - short.peak_megabytes, most=10
        )
        yield Figure("its report, MB", page.stat().st_size / 1e6, most=3)
