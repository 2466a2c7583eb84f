"""A Parquet file as a table, read batch by batch."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from mhe_ros.errors import DataError
from mhe_ros.logs.tables.table import CHUNK_CELLS, Chunk, Table


class ParquetTable(Table):
    """A struct's field is `pose.x`."""

    row_word = "row"

    def __init__(self, path: Path, wanted: Iterable[str] = ()) -> None:
        self.path = path
        with self._opened() as file:
            fields = _flat(file.schema_arrow.empty_table()).schema
        self._nested = {field.name for field in fields if pa.types.is_nested(field.type)}
        self._places = [i for i, field in enumerate(fields) if field.name not in self._nested]
        self.names = [fields[i].name for i in self._places]
        self.units = [getattr(fields[i].type, "unit", "") for i in self._places]
        if not self.names:
            raise DataError(f"{path} has no column of single values")

    def find(self, name: str) -> int | None:
        """A lone column of times is `time`, whatever its name, as a DataFrame's index has none."""
        place, times = super().find(name), [i for i, unit in enumerate(self.units) if unit]
        return times[0] if place is None and name == "time" and len(times) == 1 else place

    def hint(self, name: str) -> str:
        if name in self._nested:
            return "that column holds lists; give each entry a column of its own"
        return super().hint(name)

    def chunks(self) -> Iterator[Chunk]:
        start = 1
        with self._opened() as file:
            for batch in file.iter_batches(CHUNK_CELLS // len(self.names) + 1):
                table = _flat(pa.Table.from_batches([batch]))
                columns = [_texts(table.column(place)) for place in self._places]
                rows = [list(row) for row in zip(*columns, strict=True)]
                yield list(range(start, start := start + len(rows))), rows

    @contextlib.contextmanager
    def _opened(self) -> Iterator[Any]:
        try:
            with self.path.open("rb") as file:  # Given a name, pyarrow might take it for a URL.
                yield parquet.ParquetFile(file)
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise DataError(f"{self.path} is damaged, or no Parquet file: {error}") from None


def _flat(table: Any) -> Any:
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return table


def _texts(column: Any) -> list[str]:
    if hasattr(column.type, "unit"):
        column = column.cast(pa.int32() if column.type.bit_width == 32 else pa.int64())
    return ["" if value is None else str(value) for value in column.to_pylist()]
