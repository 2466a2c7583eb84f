"""Writing files so that a crash or a full disk leaves the last good one whole."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from mhe_ros.errors import DataError


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A path to write to, whose content takes the place of `path` if the block ends well."""
    if os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path):
        yield Path(path)  # A pipe or a device cannot be replaced.
        return
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name[:200]}.{secrets.token_hex(4)}.partial")
    try:
        if target.is_dir():
            raise DataError(f"cannot write {path}: it is a folder")
        target.parent.mkdir(parents=True, exist_ok=True)
        partial.touch()
        yield partial
        with partial.open("ab") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        os.replace(partial, target)
    except OSError as error:
        raise DataError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def refuse_overwriting(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Raise if an output is an input, by any name or link, or is another output."""
    sources = [path for path in inputs if path and path.exists()]
    sources += [file for path in sources if path.is_dir() for file in path.iterdir()]
    taken: set[str] = set()
    for output in filter(None, outputs):
        if os.path.realpath(output) in taken:
            raise DataError(f"two results would be written to {output}; name different files")
        taken.add(os.path.realpath(output))
        for source in sources:
            if output.exists() and source.exists() and output.samefile(source):
                raise DataError(f"{output} would overwrite the input {source}; name another file")
