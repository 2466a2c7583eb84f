"""The numeric variables of a MATLAB file that are equally long, as a table."""

import pickle
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mhe_ros.errors import DataError
from mhe_ros.logs.tables.table import CHUNK_CELLS, Chunk, Table, folded

_WIDEST = 1000
_READING = """import pickle, sys, scipy.io
pickle.dump(scipy.io.loadmat(sys.stdin.buffer, simplify_cells=True), sys.stdout.buffer)"""
_OBJECT = "is an object, such as a table or a timeseries; save its columns as plain arrays"


class MatTable(Table):
    """A matrix `y` has the columns `y_1`, `y_2` and so on, and a struct's field is `run.speed`."""

    row_word = "row"

    def __init__(self, path: Path, wanted: Iterable[str] = ()) -> None:
        """Of several lengths, it takes that with the most of the `wanted` names."""
        self.path, names = path, set(map(folded, wanted))
        self._left_out: dict[str, str] = {}
        by_length: defaultdict[int, dict[str, NDArray[Any]]] = defaultdict(dict)
        for name, value in _variables(path).items():
            for label, column in self._columns_of(name, value) if name[:2] != "__" else ():
                by_length[len(column)][label] = column
        if not by_length:
            whys = "; ".join(f"'{name}' {why}" for name, why in list(self._left_out.items())[:5])
            raise DataError(f"{path} has no vector or matrix of numbers" + f": {whys}" * bool(whys))

        def merit(length: int) -> tuple[int, int]:
            ends = [{folded(n), folded(n.rpartition(".")[2])} for n in by_length[length]]
            return sum(bool(end & names) for end in ends), length * len(ends)

        self._columns = by_length.pop(rows := max(by_length, key=merit))
        for length, columns in by_length.items():
            self._left_out |= dict.fromkeys(columns, f"has {length} values, and the others {rows}")
        self.names, self.units = list(self._columns), [""] * len(self._columns)

    def find(self, name: str) -> int | None:
        """A struct's field may go without the struct's name, if no other has it."""
        if (place := super().find(name)) is not None:
            return place
        places = [i for i, n in enumerate(self.names) if folded(n).endswith(f".{folded(name)}")]
        return places[0] if len(places) == 1 else None

    def hint(self, name: str) -> str:
        why = self._left_out.get(name) or self._left_out.get(name.partition(".")[0])
        return f"that variable {why}" if why else super().hint(name)

    def chunks(self) -> Iterator[Chunk]:
        columns = list(self._columns.values())
        size = CHUNK_CELLS // len(columns) + 1
        for start in range(0, len(columns[0]), size):
            cells = [map(repr, column[start : start + size].tolist()) for column in columns]
            rows = [list(row) for row in zip(*cells, strict=True)]
            yield list(range(start + 1, start + len(rows) + 1)), rows

    def _columns_of(self, name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
        if isinstance(value, dict):
            for field, inner in value.items():
                yield from self._columns_of(f"{name}.{field}", inner)
            return
        if isinstance(value, list) or (getattr(value, "dtype", None) == "O" and value.ndim):
            for number, inner in enumerate(value[:_WIDEST], 1):  # Cells, or several structs.
                yield from self._columns_of(f"{name}_{number}", inner)
            return
        array = np.asarray(value)
        if array.dtype.kind not in "fiub":
            kinds = {"c": "is complex", "U": "is text"}
            self._left_out[name] = kinds.get(array.dtype.kind, _OBJECT)
        elif array.size < 2:
            self._left_out[name] = "is a single number or empty"
        elif array.ndim == 1:
            yield name, array
        elif array.ndim == 2 and min(array.shape) <= _WIDEST:
            columns = array.T if len(array) >= array.shape[1] else array
            self._left_out[name] = (
                f"is a matrix, with the columns {name}_1 to {name}_{len(columns)}"
            )
            yield from ((f"{name}_{number}", column) for number, column in enumerate(columns, 1))
        else:
            self._left_out[name] = f"has the size {' × '.join(map(str, array.shape))}"


def _variables(path: Path) -> dict[str, Any]:
    """In a process of its own, as some damage crashes SciPy's reader."""
    with path.open("rb") as file, tempfile.TemporaryDirectory() as empty:
        command = [sys.executable, "-c", _READING]
        ended = subprocess.run(command, stdin=file, capture_output=True, cwd=empty, check=False)
    if not ended.returncode:
        return dict(pickle.loads(ended.stdout))
    cause = ended.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    if cause.startswith("NotImplementedError"):
        raise DataError(f"{path} is in MATLAB's format 7.3; save it with '-v7'")
    raise DataError(f"{path} is damaged, or no MATLAB file" + f" ({cause:.200})" * bool(cause))
