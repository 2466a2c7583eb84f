"""What tables have in common, whatever their file: named columns, and rows of text."""

import abc
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from mhe_ros.errors import DataError, suggest

CHUNK_CELLS = 50_000
_UNIT = re.compile(r"(.*[^\s(\[])\s*[(\[]([^()\[\]]*)[)\]]\s*")

Chunk = tuple[list[int], list[list[str]]]  # line numbers, and rows


def folded(name: str) -> str:
    """Without what people vary in a name: case, spaces, underscores and a leading slash."""
    text = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_]+", "", text).lstrip("/'")  # A quote keeps a name from being a formula.


def split_unit(name: str) -> tuple[str, str]:
    """`Time (ms)` → `Time`, `ms`."""
    found = _UNIT.fullmatch(name) if len(name) < 200 else None
    return (found[1], found[2].strip()) if found and not found[2].isdigit() else (name, "")


class Table(abc.ABC):
    path: Path
    names: list[str]
    units: list[str]
    delimiter = ","
    header_line = 0  # or none
    row_word = "line"

    @property
    def origin(self) -> str:
        """Where its names are, for messages."""
        return f"{self.path}, line {self.header_line}" if self.header_line else str(self.path)

    @abc.abstractmethod
    def chunks(self) -> Iterator[Chunk]:
        """The data rows, each with a cell for every name."""

    def hint(self, name: str) -> str:
        """On a column that it does not have."""
        return suggest(name, self.names)

    def find(self, name: str) -> int | None:
        """The column of that name: as written, or else but for case, spaces or a unit."""
        for simplify in (str, folded, lambda text: folded(split_unit(text)[0])):
            target = name if simplify is str else folded(name)
            places = [i for i, header in enumerate(self.names) if simplify(header) == target]
            if len(places) > 1:
                first, second = (f"{i + 1} ('{self.names[i]}')" for i in places[:2])
                raise DataError(
                    f"{self.origin}: columns {first} and {second} could "
                    f"both be '{name}'; rename one"
                )
            if places:
                return places[0]
        return None
