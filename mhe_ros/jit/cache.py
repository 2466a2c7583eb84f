"""The folder that holds compiled code between runs."""

import atexit
import functools
import logging
import os
import shutil
import stat
import tempfile
from pathlib import Path

logger = logging.getLogger("mhe_ros")


def cache_folder() -> Path:
    """A folder that only this user can write to. A temporary one if the usual one is unfit."""
    if chosen := os.environ.get("MHE_ROS_CACHE"):
        return _usable(Path(chosen).absolute())
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return _usable(Path(base).absolute() / "mhe_ros")


@functools.cache
def _usable(folder: Path) -> Path:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        _require_private(folder)
        with tempfile.TemporaryFile(dir=folder):
            return folder
    except OSError as error:
        logger.warning(
            "Cannot keep compiled code in %s (%s), so every start compiles anew. "
            "Set MHE_ROS_CACHE to a folder of your own.",
            folder,
            error.strerror or error,
        )
    return scratch_folder()


@functools.cache
def scratch_folder() -> Path:
    """A private folder that is removed when the process ends."""
    folder = tempfile.mkdtemp(prefix="mhe_ros-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _require_private(folder: Path) -> None:
    # Whoever can write here can run code as this user.
    if not hasattr(os, "geteuid"):
        return
    status = folder.stat()
    if status.st_uid != os.geteuid():
        raise OSError("it belongs to another user")
    if status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        raise OSError("other users can write to it")
