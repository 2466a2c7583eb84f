"""Long jobs beside release 0.1.0, which git's history has."""

import inspect
import io
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks import recordings
from benchmarks.logs import write_tclab_log
from benchmarks.measure import OUT, ROOT, Figure, run_python

RELEASE = "65f4cb0"
_COLUMN = """
import time, numpy as np, mhe_ros
estimator, times = mhe_ros.Estimator.from_file("column"), []
y = np.loadtxt({log!r}, delimiter=",", skiprows=1, usecols=range(8))
for t, *row in y.tolist():
    started = time.perf_counter()
    estimator.step(t, row[2:], row[:2])
    times.append(time.perf_counter() - started)
print(1e3 * np.median(times[30:]))
"""
_CELL = """
from mhe_ros import Model
import casadi as ca, numpy as np
from pathlib import Path
DATA = Path({data!r})
"""


def _checkout() -> Path:
    folder = OUT / "release"
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder)
    return folder


def _battery(folder: Path) -> list[Path]:
    """With no key that the release lacks."""
    case = recordings.battery(folder)
    source = "".join(map(inspect.getsource, (recordings.read, recordings.cell)))
    header = "from __future__ import annotations" + _CELL.format(data=str(recordings.DATA))
    (folder / "cell.py").write_text(header + source)
    text = (file := case.config.files[0]).read_text().replace("benchmarks.recordings", "cell.py")
    file.write_text(text.replace("\n    hold: before", " {}"))
    return [file, *case.logs]


def figures() -> Iterator[Figure]:
    homes = {"now": ROOT, "0.1.0": _checkout()}

    def compared(what: str, values: list[float]) -> Iterator[Figure]:
        yield from (Figure(f"{what}, {who}", v) for who, v in zip(homes, values, strict=True))
        yield Figure("now / 0.1.0", values[0] / values[1], most=1 / 3)

    def seconds(*arguments: object) -> list[float]:
        return [
            run_python("-m", "mhe_ros", *arguments, home=home).seconds for home in homes.values()
        ]

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run_python("-m", "mhe_ros", "simulate", "column", "--samples", 80, "-o", folder / "c.csv")
        command = [sys.executable, "-c", _COLUMN.format(log=str(folder / "c.csv"))]
        column = [float(subprocess.check_output(command, cwd=home)) for home in homes.values()]
        yield from compared("DAE column, ms per sample", column)
        for rows in (100, 10**5):  # The first compiles.
            log = write_tclab_log(folder, rows)
            times = seconds("replay", "tclab", log, "--smooth", "-o", folder / "out.csv")
        yield from compared("--smooth on 100,000 rows, s", times)
        if (recordings.DATA / "battery").exists():
            times = seconds("tune", *_battery(folder), "-o", folder / "tuned.yaml")
            yield from compared("tune on the battery, s", times)
