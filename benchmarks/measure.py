"""What the benchmarks share: timing, memory, and their tables."""

import os
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

ROOT = Path(__file__).parents[1]
OUT = ROOT / "out" / "bench"


def timed_run(estimator: Any, period: float, y: np.ndarray, u: np.ndarray) -> dict[str, np.ndarray]:
    """Wall time around `prepare` and `estimate`. Each input acts after its sample."""
    clock, phases, states = time.perf_counter, [], []
    held = np.vstack([u[:1], u[:-1]])
    for k, (reading, acted) in enumerate(zip(y, held, strict=True)):
        t, started = k * period, clock()
        estimator.prepare(t, acted)
        prepared = clock()
        estimate = estimator.estimate(reading)
        phases.append((prepared - started, clock() - prepared))
        states.append(estimate.x)
    return {"phases": np.array(phases), "states": np.array(states)}


def resident_megabytes(pid: int | str = "self") -> float:
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


class Usage(NamedTuple):
    seconds: float
    peak_megabytes: float


def run_python(*arguments: Any, home: Path = ROOT, **environment: str) -> Usage:
    """In a process of its own, on the package in `home`."""
    started, peak = time.perf_counter(), 0.0
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(
        command, cwd=home, env=os.environ | environment, stdout=subprocess.DEVNULL
    ) as run:
        while run.poll() is None:
            peak = max(peak, resident_megabytes(run.pid))
            time.sleep(0.01)
    if run.returncode:
        raise subprocess.CalledProcessError(run.returncode, command)
    return Usage(time.perf_counter() - started, peak)


def number(value: Any) -> str:
    if isinstance(value, str):
        return value
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *([number(cell) for cell in row] for row in rows)]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


class Figure(NamedTuple):
    what: str
    value: float
    least: float = -np.inf
    most: float = np.inf

    @property
    def is_met(self) -> bool:
        return self.least <= self.value <= self.most

    def row(self) -> list[Any]:
        limits = [(sign, v) for sign, v in (("≥", self.least), ("≤", self.most)) if np.isfinite(v)]
        target = ", ".join(f"{sign} {number(value)}" for sign, value in limits)
        if self.least == self.most:
            target = number(self.most)
        return [self.what, self.value, target, target and ("met" if self.is_met else "MISSED")]
