"""Opening a log of any format. A new format is registered here."""

from pathlib import Path

from mhe_ros.config.records import Config
from mhe_ros.errors import DataError, suggest
from mhe_ros.logs.bags.bag_log import BagLog
from mhe_ros.logs.base import Log, Series
from mhe_ros.logs.tables.table_log import TableLog

FORMATS: tuple[type[Log], ...] = (BagLog, TableLog)  # The first that recognises a file reads it.


def require_log(path: Path) -> None:
    if not path.exists():
        neighbours = [file.name for file in path.parent.glob("*")]
        raise DataError(f"there is no log {path}; {suggest(path.name, neighbours)}")
    if not path.is_file() and not path.is_dir():
        raise DataError(f"{path} is not a file; a log is read twice, so save it first")


def open_log(path: Path, config: Config) -> Log:
    return _format_of(path)(path, config)


def survey(path: Path) -> list[Series]:
    if not (found := [series for series in _format_of(path).survey(path) if series.values.size]):
        raise DataError(f"{path} has no numeric column or field")
    return found


def _format_of(path: Path) -> type[Log]:
    require_log(path)
    return next(kind for kind in FORMATS if kind.recognises(path))
