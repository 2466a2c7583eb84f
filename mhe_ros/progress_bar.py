"""Progress bars, on standard error."""

import contextlib
import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")


@contextlib.contextmanager
def progress(
    total: int | None, unit: str, is_shown: bool = True
) -> Iterator[Callable[[int], object]]:
    """A function that advances the bar. Away from a terminal, only long jobs show it."""
    pace = {"delay": 0.3} if sys.stderr.isatty() else {"delay": 2.0, "mininterval": 5.0}
    with tqdm(total=total, unit=f" {unit}", leave=False, disable=not is_shown, **pace) as bar:
        yield bar.update


def counted(items: Iterable[Item], total: int, unit: str) -> Iterator[Item]:
    with progress(total, unit) as advance:
        for item in items:
            yield item
            advance(1)


class BarSafeHandler(logging.Handler):
    """Prints messages above a running bar."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        write = tqdm.write if sys.stderr.isatty() else print  # In a file, redrawing is litter.
        write(prefix + self.format(record), file=sys.stderr)
