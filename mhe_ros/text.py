"""Opening text files in whatever encoding an editor or a spreadsheet saved them."""

import codecs
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Names must match the model's and numbers are ASCII, so a wrong code page misreads nothing.
_LEGACY = "cp1252"


def detect_encoding(path: Path) -> str:
    """By the byte-order mark; else UTF-16 if it has that pattern, UTF-8 if it is valid."""
    with path.open("rb") as file:
        start = file.read(4096)
        for mark, encoding in _MARKS:
            if start.startswith(mark):
                return encoding
        if start.count(0) > len(start) // 4:
            return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
        decoder, block = codecs.getincrementaldecoder("utf-8")(), start
        try:
            while block:
                decoder.decode(block)
                block = file.read(1 << 20)
        except UnicodeDecodeError:
            return _LEGACY
    return "utf-8"


def read_text(path: Path) -> str:
    return path.read_text(detect_encoding(path), errors="replace")
