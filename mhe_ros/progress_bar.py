"""Progress bars, on standard error."""

import contextlib
import io
import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from tqdm import tqdm

Item = TypeVar("Item")


@contextlib.contextmanager
def progress(
    total: int | None, unit: str, is_shown: bool = True, title: str = ""
) -> Iterator[Callable[[int], object]]:
    """A function that advances the bar. Without a unit it shows only the share that is done."""
    count = "{n_fmt}/{total_fmt}{unit}" if total else "{n_fmt}{unit}"
    text = count * bool(unit) + " [{elapsed}" + "<{remaining}" * bool(total) + "]"
    share = "{desc}: " * bool(title) + "{percentage:3.0f}% " * bool(total)
    style: dict[str, Any] = {"delay": 0.3, "bar_format": share + "{bar} " * bool(total) + text}
    if not sys.stderr.isatty():  # Only long jobs show it, and a launch shows only whole lines.
        style = {"delay": 2.0, "mininterval": 5.0, "file": _Lines(), "bar_format": share + text}
    style |= {"leave": False, "smoothing": 0.05, "miniters": 0}
    with tqdm(None, title, total, unit=f" {unit}", disable=not is_shown, **style) as bar:
        yield bar.update


class _Lines(io.TextIOBase):
    def write(self, text: str) -> int:
        if text.strip():
            print(text.strip(), file=sys.stderr, flush=True)
        return len(text)


def counted(items: Iterable[Item], total: int | None, unit: str) -> Iterator[Item]:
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
