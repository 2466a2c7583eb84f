"""From the text of a column to numbers, whatever the decimal mark."""

import math
import re
from collections.abc import Sequence

import numpy as np

from mhe_ros.errors import DataError
from mhe_ros.jit.views import Vector
from mhe_ros.logs.tables.table import Table

MISSING = frozenset(
    ["", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "<na>", "null", "none", "nat", "-", "--", "?"]
)
_TRUTH = {"true": 1.0, "false": 0.0}
_NUMBER = re.compile(r"[-+]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?|inf|infinity)", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def _plain(cell: str) -> str:
    return cell.strip().lower().replace("−", "-")


def is_missing(cell: str) -> bool:
    return _plain(cell) in MISSING


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(_plain(cell)))


class NumberColumn:
    """Reads one column, chunk by chunk, and remembers which decimal marks it met."""

    def __init__(self, table: Table, place: int) -> None:
        self._where, self.name = f"{table.path}, {table.row_word}", table.names[place]
        self.first_with: dict[str, tuple[int, str]] = {}  # by mark: a line and its cell
        self.is_decimal = False  # whether some cell's mark cannot separate thousands

    def parse(self, cells: Sequence[str], lines: Sequence[int]) -> Vector:
        text = "".join(cells)
        if not self.is_decimal or any(m in text and m not in self.first_with for m in ".,"):
            self._note_marks(cells, lines, text)
        try:
            if "_" not in text:  # `float` would read 1_0 as ten.
                return np.array(cells, float)
        except ValueError:
            pass
        return np.array([self._number(c, line) for c, line in zip(cells, lines, strict=True)])

    def error(self, line: int, problem: str) -> DataError:
        return DataError(f"{self._where} {line}, column '{self.name}': {problem}")

    def _number(self, cell: str, line: int) -> float:
        text = _plain(cell) if cell else cell
        if text in MISSING:
            return math.nan
        if _NUMBER.fullmatch(text):
            return float(text.replace(",", "."))
        if text in _TRUTH:
            return _TRUTH[text]
        has_groups = re.fullmatch(r"[-+]?\d[\d.,'\s]*\d", text)
        hint = "; save it without thousands separators" if has_groups else ""
        raise self.error(line, f"'{cell.strip()[:60]}' is not a number{hint}")

    def _note_marks(self, cells: Sequence[str], lines: Sequence[int], text: str) -> None:
        for mark in [mark for mark in ".," if mark in text]:
            for cell, line in zip(cells, lines, strict=True):
                if mark in cell and is_number(cell):
                    self.first_with.setdefault(mark, (line, cell.strip()))
                    if not _GROUPED.fullmatch(_plain(cell)):
                        self.is_decimal = True
                        break
        if len(self.first_with) > 1:
            (early, one), (line, other) = sorted(self.first_with.values())
            raise self.error(
                line, f"'{other}' and line {early}'s '{one}' have different decimal marks"
            )


def require_clear_marks(columns: Sequence[NumberColumn], delimiter: str) -> None:
    """Raise if a column's only marks, as in 1,250, may as well separate thousands."""
    proven = {mark for column in columns if column.is_decimal for mark in column.first_with}
    usual = proven or ({".", ","} if delimiter == ";" else {"."})
    for column in columns:
        for mark, (line, cell) in column.first_with.items():
            if mark not in usual:
                raise column.error(
                    line,
                    f"the '{mark}' in '{cell}' may be a decimal mark or separate thousands; save "
                    "the file with decimal points and without thousands separators",
                )
