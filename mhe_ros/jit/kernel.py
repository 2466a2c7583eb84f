"""Compiling kernels with Numba, and calling them from Python."""

import functools
import hashlib
import logging
import shutil
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast, get_type_hints

import numba

from mhe_ros.jit.address_table import Record, numba_type_of
from mhe_ros.jit.cache import cache_folder
from mhe_ros.jit.numba_internals import INNER_OPTIONS, compile_entry, explained

logger = logging.getLogger("mhe_ros")
Function = TypeVar("Function", bound=Callable[..., Any])

_KERNEL_FOLDERS = ("jit", "codegen", "integration", "solver")
_compiling = threading.Lock()


def kernel(function: Function) -> Function:
    """Compile `function` for calls from other kernels, or from Python through `bind`."""
    return cast(Function, numba.njit(**INNER_OPTIONS)(function))


def inline(function: Function) -> Function:
    """A kernel so small that it is always merged into its caller."""
    return cast(Function, numba.njit(forceinline=True, **INNER_OPTIONS)(function))


def bind(function: Callable[..., Any], record: Record) -> Callable[..., Any]:
    """A kernel as a Python callable whose first argument is `record`, compiled by now.

    Numba's dispatcher is bypassed: finding the argument types takes longer than most kernels.
    """
    with _compiling, explained():
        entry = _entry_point(cast(Any, function).py_func)
    bound = functools.partial(entry, record.__dict__["_address"])
    bound.__dict__["keeps_alive"] = record
    return bound


@functools.cache
def _entry_point(function: Callable[..., Any]) -> Any:
    hints = get_type_hints(function, include_extras=True)
    signature = tuple(numba_type_of(hint) for name, hint in hints.items() if name != "return")
    folder = cache_folder() / f"kernels-{_source_digest()}"
    if not folder.exists():
        logger.info("Compiling the solver. This takes about half a minute, once.")
    try:
        return compile_entry(function, signature, folder)
    except numba.NumbaError:
        raise
    except Exception as error:  # Numba unpickles its cache, so damage can raise anything.
        logger.warning("The compile cache %s is unusable (%r). Compiling anew.", folder, error)
        shutil.rmtree(folder, ignore_errors=True)
        return compile_entry(function, signature, None)


@functools.cache
def _source_digest() -> str:
    """Numba watches only a kernel's own file, and would miss a change in what it calls."""
    checked = cast(Any, numba.config).BOUNDSCHECK
    digest = hashlib.sha256(f"{numba.__version__} {sys.version} {checked}".encode())
    for folder in _KERNEL_FOLDERS:
        for path in sorted((Path(__file__).parents[1] / folder).glob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
