"""Compiling kernels with Numba, and calling them from Python."""

import contextlib
import functools
import hashlib
import logging
import shutil
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast, get_type_hints

import numba
from numba.extending import is_jitted

from mhe_ros.jit.address_table import Record, numba_type_of
from mhe_ros.jit.cache import cache_folder
from mhe_ros.jit.numba_internals import compile_entry, compile_listeners, explained, inner_kernel
from mhe_ros.progress_bar import progress

logger = logging.getLogger("mhe_ros")
Function = TypeVar("Function", bound=Callable[..., Any])

_KERNEL_FOLDERS = ("jit", "codegen", "integration", "solver")
_compiling = threading.Lock()
_entries: dict[Any, Any] = {}


def kernel(function: Function) -> Function:
    """Compile `function` for calls from other kernels, or from Python through `bind`."""
    return cast(Function, inner_kernel(function))


def inline(function: Function) -> Function:
    """A kernel so small that it is always merged into its caller."""
    return cast(Function, inner_kernel(function, forceinline=True))


def bind(function: Callable[..., Any], record: Record) -> Callable[..., Any]:
    """A kernel as a Python callable whose first argument is `record`, compiled by now.

    Numba's dispatcher is bypassed: finding the argument types takes longer than most kernels.
    """
    (entry,) = compile_all([function])
    bound = functools.partial(entry, record.__dict__["_address"])
    bound.__dict__["keeps_alive"] = record
    return bound


def compile_all(kernels: Iterable[Callable[..., Any]]) -> list[Any]:
    """Their entry points. Those that one call compiles share a progress bar."""
    functions = [cast(Any, one).py_func for one in kernels]
    with _compiling:
        if missing := [function for function in functions if function not in _entries]:
            with explained(), _progress_of(missing):
                _entries.update({function: _entry_point(function) for function in missing})
    return [_entries[function] for function in functions]


@contextlib.contextmanager
def _progress_of(functions: list[Any]) -> Iterator[None]:
    """By the length of the code that has been compiled. What the cache has takes no time."""
    called, pending = set[Any](), list(functions)
    while pending:
        function = pending.pop()
        for found in map(function.__globals__.get, function.__code__.co_names):
            if is_jitted(found) and not found.signatures and found.py_func not in called:
                called.add(found.py_func)
                pending.append(found.py_func)
    sizes = {function: len(function.__code__.co_code) for function in (*called, *functions)}
    with progress(sum(sizes.values()), "", title="Compiling the solver, once") as advance:
        compile_listeners.append(lambda function: advance(sizes.pop(function, 0)))
        try:
            yield
        finally:
            compile_listeners.pop()


def _entry_point(function: Callable[..., Any]) -> Any:
    hints = get_type_hints(function, include_extras=True)
    signature = tuple(numba_type_of(hint) for name, hint in hints.items() if name != "return")
    folder = cache_folder() / f"kernels-{_source_digest()}"
    try:
        is_own = function.__module__.startswith("mhe_ros.")  # The digest covers no other code.
        return compile_entry(function, signature, folder if is_own else None)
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
