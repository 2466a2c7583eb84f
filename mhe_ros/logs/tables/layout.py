"""The layout of a text table: its delimiter, its header, and its rows."""

import csv
import itertools
import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from mhe_ros.errors import DataError
from mhe_ros.logs.tables.cells import is_missing, is_number
from mhe_ros.logs.tables.table import CHUNK_CELLS, Chunk, Table, folded, split_unit
from mhe_ros.text import detect_encoding

logger = logging.getLogger("mhe_ros")

LONGEST_LINE = 1_000_000
_HEAD_LINES, _HEAD_CHARACTERS = 200, 4 * LONGEST_LINE
_COMMENT = re.compile(r"\s*(?:#+|//|%+)\s*")
# What a spreadsheet leaves in a cell, in any language: #REF!, #NAME?, #DIV/0!, #WERT!, #######.
_ERROR = re.compile(r"\s*(?:#[^\sa-z]+[!?]|#{4,})\s*")
_STAMP = re.compile(r"\s*\d+[-:/.]\d+[-:/.]?\d")


class TextTable(Table):
    def __init__(self, path: Path, wanted: Iterable[str] = ()) -> None:
        """The header is the early row with the most of the `wanted` names."""
        self.path, self._is_complete = path, True
        try:
            self._encoding = detect_encoding(path)
        except OSError as error:
            raise DataError(f"cannot read {path}: {error.strerror}") from None
        head = self._head()
        declared = re.fullmatch(r'"?sep=(.)"?\s*', head[0])
        names = {folded(name) for name in wanted}
        delimiters = [declared[1]] if declared else ",;\t| "
        layouts = [layout for d in delimiters for layout in _layouts(head, d, names)]
        if bare := _without_header(head, delimiters, names):
            self._first_line, self.delimiter, width = bare
            self.names, self.units = [str(n + 1) for n in range(width)], [""] * width
            return
        if not layouts or all(map(is_number, re.split(r"[,;\s]+", " ".join(max(layouts)[3])))):
            raise DataError(f"{path}, line 1: there is no header; name the columns in a first row")
        _, self.header_line, self.delimiter, self.names = max(layouts)
        self.units = [""] * len(self.names)
        self._first_line = self.header_line + 1
        for line in head[self.header_line :]:
            row = _split(line, self.delimiter)
            if _is_data(row) and not _is_comment(row):
                break
            self._first_line += 1
            if any(row) and len(_trimmed(row)) <= len(self.names) <= len(row):
                self.units = [cell.strip("[]()# ") for cell in row]
            if all(map(is_missing, row)) and line.strip():
                self._first_line -= 1  # It counts as a row where rows stand for time.
                break

    def hint(self, name: str) -> str:
        if self.header_line:
            return super().hint(name)
        return f"there is no header, so `column` is a number from 1 to {len(self.names)}"

    def chunks(self) -> Iterator[Chunk]:
        """The data rows, each at least as long as the header."""
        width, skipped = len(self.names), self._first_line - 1
        reader = _reader(itertools.islice(self._lines(), skipped, None), self.delimiter)
        lines: list[int] = []
        rows: list[list[str]] = []
        line = skipped
        try:
            for row in reader:
                line = skipped + reader.line_num
                is_usual = len(row) == width and row[0][:1].isdigit() and self._is_complete
                if is_usual or self._keeps(row, line):
                    lines.append(line)
                    rows.append(row)
                    if len(rows) * width >= CHUNK_CELLS:
                        yield lines, rows
                        lines, rows = [], []
        except csv.Error as error:
            raise DataError(
                f"{self.path}, line {line + 1}: a quote is not closed, or misplaced ({error})"
            ) from None
        if rows:
            yield lines, rows

    def _keeps(self, row: list[str], line: int) -> bool:
        width, cells = len(self.names), _trimmed([cell.strip() for cell in row])
        if not cells:
            return len(row) >= width
        if _is_comment(cells):
            return False
        if cells == self.names and self.header_line:
            logger.warning("%s, line %d: the header is repeated, and skipped.", self.path, line)
            return False
        if len(cells) <= width <= len(row):
            return True
        if len(row) < width and not self._is_complete:
            logger.warning("%s, line %d: the last line is cut off, and skipped.", self.path, line)
            return False
        commas = len(cells) > width and self.delimiter == ","
        first = f"the header in line {self.header_line}" if self.header_line else "the first row"
        raise DataError(
            f"{self.path}, line {line}: it has {max(len(cells), 1)} cells, and {first} has {width}"
            + ("; decimal commas need quotes, or semicolons between cells" if commas else "")
        )

    def _lines(self) -> Iterator[str]:
        try:
            with self.path.open(encoding=self._encoding, errors="replace") as file:
                for number in itertools.count(1):
                    if not (line := file.readline(LONGEST_LINE + 1)):
                        return
                    self._is_complete = line[-1] == "\n"
                    if not self._is_complete:
                        if len(line) > LONGEST_LINE:
                            raise DataError(f"{self.path}, line {number}: it is longer than 1 MB")
                        line = line.rstrip("\x1a\0")
                    if "\0" in line:
                        raise DataError(
                            f"{self.path}, line {number}: this is not text; save a table as CSV"
                        )
                    yield line
        except (OSError, UnicodeError) as error:
            raise DataError(f"cannot read {self.path}: {error}") from None

    def _head(self) -> list[str]:
        head, size = [], 0
        for line in itertools.islice(self._lines(), _HEAD_LINES):
            head.append(line)
            if (size := size + len(line)) > _HEAD_CHARACTERS:
                break
        if not any(line.strip() for line in head):
            raise DataError(f"{self.path} is empty")
        return head


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(_reader([line], delimiter), [])]
    except csv.Error:
        return [cell.strip().strip('"') for cell in line.split(delimiter)]


def _trimmed(row: list[str]) -> list[str]:
    return row[: max((i + 1 for i, cell in enumerate(row) if cell), default=0)]


def _is_comment(row: Sequence[str]) -> bool:
    return bool(
        row and _COMMENT.match(row[0]) and not is_missing(row[0]) and not _ERROR.fullmatch(row[0])
    )


def _is_data(row: Sequence[str]) -> bool:
    """Units, such as `s, 1, m`, may have a number too, but never first."""
    numbers = [is_number(cell) or bool(_STAMP.match(cell)) for cell in row if not is_missing(cell)]
    is_units = bool(row) and row[0].strip("[]()") in ("s", "sec", "ms", "us", "ns", "min", "h")
    return any(numbers) and not is_units


def _without_header(
    head: Sequence[str], delimiters: Iterable[str], wanted: set[str]
) -> tuple[int, str, int] | None:
    """The first line, the delimiter and the width of a table that begins with its numbers."""
    for number, line in enumerate(head, 1):
        rows = [(_split(line, d), d) for d in sorted(delimiters, key=lambda d: d == ",")]
        if fitting := [(row, d) for row, d in rows if _is_mostly_numbers(row)]:
            row, delimiter = max(fitting, key=lambda found: len(_trimmed(found[0])))
            width = len(_trimmed(row))
            if any(_may_name(above, delimiter, width, wanted) for above in head[: number - 1]):
                return None
            return None if _has_wanted(row, wanted) else (number, delimiter, len(row))
    return None


def _is_mostly_numbers(row: list[str]) -> bool:
    """A header may have some too, but not first."""
    fit = [is_number(cell) or is_missing(cell) or _is_date(cell) for cell in row]
    return _is_data(row) and fit[0] and 2 * sum(fit) > len(row)


def _may_name(line: str, delimiter: str, width: int, wanted: set[str]) -> bool:
    text = _COMMENT.sub("", line, count=1) if _is_comment([line]) else line
    names = _trimmed(_split(text, delimiter))
    is_prose = _is_comment([line]) and (width == 1 or delimiter == " ")
    is_named = any(_has_wanted(_split(text, d), wanted) for d in {delimiter, *",;\t|"})
    return is_named or (len(names) >= width and not is_prose)


def _has_wanted(row: list[str], wanted: set[str]) -> bool:
    names = [name for name in row if not is_number(name)]
    return any(folded(n) in wanted or folded(split_unit(n)[0]) in wanted for n in names)


def _is_date(cell: str) -> bool:
    return bool(
        _STAMP.match(cell) and re.fullmatch(r"\d+([-:/.]\d+){2}([T ][\d:.+Z-]+|\.\d+)?", cell)
    )


def _layouts(
    head: Sequence[str], delimiter: str, wanted: set[str]
) -> Iterator[tuple[tuple[int, ...], int, str, list[str]]]:
    """Each line that may be the header under this delimiter, after its merit."""
    below: list[str] = []
    for number, line in reversed(list(enumerate(head, 1))):
        row = _split(line, delimiter)
        is_comment = _is_comment(row)
        names = _trimmed(_split(_COMMENT.sub("", line, count=1), delimiter) if is_comment else row)
        matches = sum(folded(n) in wanted or folded(split_unit(n)[0]) in wanted for n in names)
        if _is_data(row) and not is_comment and matches < 2:
            below = row
        elif names:
            fits = len(_trimmed(below)) <= len(names) <= len(below)
            is_split = len(names) > 1 and delimiter != " "
            merit = matches, fits, is_split, not is_comment, sum(map(bool, names)), -number
            yield merit, number, delimiter, names
