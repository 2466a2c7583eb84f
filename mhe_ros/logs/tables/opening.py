"""Opening a table, by what its file holds."""

from collections.abc import Iterable
from pathlib import Path

from mhe_ros.errors import DataError
from mhe_ros.logs.tables.layout import TextTable
from mhe_ros.logs.tables.mat_table import MatTable
from mhe_ros.logs.tables.table import Table


def open_table(path: Path, wanted: Iterable[str] = ()) -> Table:
    """The `wanted` names decide where a file can be read in several ways."""
    try:
        with path.open("rb") as file:
            start = file.read(128)
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror}") from None
    is_binary = b"\0" in start and start[:2] not in (b"\xff\xfe", b"\xfe\xff")
    if is_binary and (start.startswith(b"MATLAB") or path.suffix.lower() == ".mat"):
        return MatTable(path, wanted)
    if is_binary and (start.startswith(b"PAR1") or path.suffix.lower() == ".parquet"):
        from mhe_ros.logs.tables.parquet_table import ParquetTable  # Slow to import.

        return ParquetTable(path, wanted)
    return TextTable(path, wanted)
