"""`mhe-ros replay` on simulated TCLab logs, timed as a whole process."""

import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Figure, Usage, run_python


def _command(*arguments: object) -> Usage:
    return run_python("-m", "mhe_ros", *arguments)


def _repeat(source: Path, target: Path, samples: int) -> None:
    header, *rows = source.read_text().splitlines()
    cells = itertools.cycle(row.partition(",")[2] for row in rows)
    with target.open("w") as file:
        print(header, file=file)
        file.writelines(f"{t},{next(cells)}\n" for t in range(samples))


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        logs = {samples: folder / f"{samples}.csv" for samples in (10**4, 10**5, 10**6)}
        _command("simulate", "tclab", "-o", logs[10**4], "--samples", 10**4, "--input", "Q1=0:100")
        for samples in (10**5, 10**6):
            _repeat(logs[10**4], logs[samples], samples)

        def replay(samples: int, *options: object) -> Usage:
            return _command("replay", "tclab", logs[samples], "-o", folder / "out.csv", *options)

        short, long = replay(10**5), replay(10**6)
        yield Figure("replay of a million rows: samples/s", 10**6 / long.seconds, least=10_000)
        growth = long.peak_megabytes - short.peak_megabytes
        yield Figure("its peak MB", long.peak_megabytes)
        yield Figure("MB more than for 100,000 rows", growth, most=10)

        replay(10**6, "--report", page := folder / "report.html")
        yield Figure("report of a million samples, MB", page.stat().st_size / 1e6, most=10)

        replay(10**4, "--smooth")  # compiles
        short, long = replay(10**4, "--smooth"), replay(10**5, "--smooth")
        yield Figure("--smooth on 100,000 rows, s", long.seconds)
        yield Figure("that / 10,000 rows", long.seconds / short.seconds, most=12)
