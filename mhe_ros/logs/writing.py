"""Writing estimates as CSV or as a bag. The file appears whole, or not at all."""

import contextlib
import csv
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np
import orjson

from mhe_ros.config.records import Config
from mhe_ros.errors import DataError
from mhe_ros.estimator.results import Estimate, Layout, parts_of
from mhe_ros.files import replacing

Write = Callable[[Estimate, int | None], None]  # with the stamp in nanoseconds, where known
_BATCH = 512
_NOT_WRITTEN = {".tsv", ".xls", ".xlsx", ".json", ".parquet", ".mat", ".npy", ".bag", ".gz"}


def as_text(cell: str) -> str:
    """So that a spreadsheet does not run a user's name as a formula."""
    return f"'{cell}" if cell.lstrip()[:1] in ("=", "+", "-", "@") else cell


@contextlib.contextmanager
def table_writer(path: Path, columns: Sequence[str]) -> Iterator[TextIO]:
    if path.suffix.lower() in _NOT_WRITTEN:
        raise DataError(f"{path}: the table is written as CSV, so name it .csv")
    for name, count in Counter(columns).items():
        if count > 1:
            raise DataError(f"{path} would have two columns '{name}'; rename it in the model")
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(map(as_text, columns))
        yield file


def is_bag_name(path: Path) -> bool:
    return path.suffix in (".mcap", ".db3") or not (
        path.suffix or (path.exists() and not path.is_dir())
    )


@contextlib.contextmanager
def estimate_writer(path: Path, config: Config) -> Iterator[Write]:
    if is_bag_name(path):
        from mhe_ros.logs.bags.bag_writer import bag_writer  # Its message types are slow to import.

        with bag_writer(path, config) as write:
            yield write
        return
    batch, layout = list[Estimate](), Layout(config)

    def add(estimate: Estimate, stamp: int | None) -> None:
        batch.append(estimate)
        if len(batch) == _BATCH:
            file.write(_rows(batch, layout))
            batch.clear()

    with table_writer(path, layout.columns()) as file:
        yield add
        file.write(_rows(batch, layout))


def _rows(estimates: Sequence[Estimate], layout: Layout) -> str:
    if not estimates:
        return ""
    parts = parts_of(estimates)
    numbers = layout.numbers(parts["values"], parts["std"])
    table = np.column_stack([[estimate.t for estimate in estimates], numbers])
    # The shortest digits that read back exactly, as from `repr`, in a tenth of the time.
    text = orjson.dumps(np.ascontiguousarray(table), option=orjson.OPT_SERIALIZE_NUMPY).decode()
    rows = text[2:-2].replace("null", "nan").split("],[")
    return "".join([f"{row},{_quoted(e.status)}\n" for row, e in zip(rows, estimates, strict=True)])


def _quoted(status: str) -> str:
    return '"' + status.replace('"', '""') + '"' if "," in status or '"' in status else status
