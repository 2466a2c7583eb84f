"""Rows of numbers in a temporary file, read back in the order of their first column."""

import heapq
import itertools
import math
import tempfile
from collections.abc import Iterator

import numpy as np

from mhe_ros.errors import DataError
from mhe_ros.jit.views import Matrix

_RUN_BYTES = 1 << 22
_BLOCK_ROWS = 2048


class Spool:
    """Memory does not grow with the rows: runs are sorted as they come, and merged when read."""

    def __init__(self, width: int) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the spool
        self._width, self.count = width, 0
        self._waiting: list[Matrix] = []
        self._starts: list[int] = []  # of the runs, each of which is in order
        self._written, self._last = 0, math.inf

    def __del__(self) -> None:
        self._file.close()

    def add(self, rows: Matrix) -> None:
        self._waiting.append(rows)
        self.count += len(rows)
        if 8 * self._width * (self.count - self._written) >= _RUN_BYTES:
            self._write_run()

    def blocks(self) -> Iterator[Matrix]:
        """Rows with equal first entries keep their order."""
        self._write_run()
        runs = list(itertools.pairwise([*self._starts, self.count]))
        size = max(16, _BLOCK_ROWS // max(len(runs), 1))
        readers = [self._read(start, end, size) for start, end in runs]
        if len(readers) == 1:
            yield from readers[0]
            return
        rows = heapq.merge(*map(itertools.chain.from_iterable, readers), key=lambda row: row[0])
        while block := list(itertools.islice(rows, _BLOCK_ROWS)):
            yield np.array(block)

    def _write_run(self) -> None:
        if self.count == self._written:
            return
        rows, self._waiting = np.concatenate(self._waiting), []
        rows = rows[rows[:, 0].argsort(kind="stable")]
        if rows[0, 0] < self._last:
            self._starts.append(self._written)
        try:
            self._file.seek(0, 2)
            self._file.write(rows.tobytes())
            self._file.flush()
        except OSError as error:
            folder = tempfile.gettempdir()
            raise DataError(f"cannot write to {folder}: {error.strerror}; set TMPDIR") from None
        self._written, self._last = self.count, rows[-1, 0]

    def _read(self, start: int, end: int, size: int) -> Iterator[Matrix]:
        for at in range(start, end, size):
            self._file.seek(8 * self._width * at)
            data = self._file.read(8 * self._width * min(size, end - at))
            yield np.frombuffer(data).reshape(-1, self._width)
