"""CasADi functions as addresses that kernels can call: generated C, or the interpreter."""

import ctypes
import functools
import hashlib
import logging
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca

from mhe_ros.errors import ModelError
from mhe_ros.jit.cache import cache_folder, scratch_folder

logger = logging.getLogger("mhe_ros")

COMPILED = -1
_FLAGS = ("-shared", "-fPIC", "-fno-math-errno", "-ffp-contract=off")
# The optimiser's time grows faster than the length of straight-line code.
_OPTIMISATION_BY_LENGTH = ((200_000, "-O2"), (1_000_000, "-O1"))
_DIGEST_BYTES = 32


class Entry(NamedTuple):
    """Where to call. `handle` is COMPILED, or the function's number in CasADi's interpreter."""

    address: int
    handle: int


def load(functions: Sequence[ca.Function]) -> list[Entry]:
    """Compile the functions, or find them in the cache, or else have them interpreted."""
    generator = ca.CodeGenerator("model", {"with_header": False})
    for function in functions:
        generator.add(function)
    library = _library(generator.dump(), cache_folder(), _compiler())
    if library is None:
        return [_interpreted(function.serialize()) for function in functions]
    return [Entry(_address(getattr(library, f.name())), COMPILED) for f in functions]


def _compiler() -> tuple[str, ...]:
    chosen = os.environ.get("CC")
    commands = [shlex.split(chosen)] if chosen else [["cc"], ["gcc"], ["clang"]]
    return next((tuple(words) for words in commands if words and shutil.which(words[0])), ())


@functools.lru_cache(maxsize=64)
def _library(source: str, folder: Path, compiler: tuple[str, ...]) -> ctypes.CDLL | None:
    key = f"{platform.system()} {platform.machine()} {_FLAGS} {source}"
    name = f"model-{hashlib.sha256(key.encode()).hexdigest()[:24]}.so"
    reason = "No C compiler was found"
    for in_cache in (True, False):  # The cache may be full, or forbid execution.
        path = (folder if in_cache else scratch_folder()) / name
        try:
            if not _is_whole(path):
                if not compiler:
                    break
                _compile(source, path, compiler)
            return ctypes.CDLL(str(path))
        except OSError as error:
            reason = f"The model could not be compiled ({error})"
    _say_once(
        f"{reason}, so models run on CasADi's interpreter: the same numbers, several times "
        "slower. Install gcc or clang, or set CC."
    )
    return None


def _compile(source: str, target: Path, compiler: tuple[str, ...]) -> None:
    level = next((flag for limit, flag in _OPTIMISATION_BY_LENGTH if len(source) < limit), "-O0")
    with tempfile.TemporaryDirectory(dir=target.parent) as folder:
        Path(folder, "model.c").write_text(source)
        command = [*compiler, level, *_FLAGS, "model.c", "-o", "model.so", "-lm"]
        result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        if result.returncode:
            raise OSError(f"{compiler[0]} failed: {result.stderr.strip()[-300:]}")
        built = Path(folder, "model.so")
        code = built.read_bytes()
        built.write_bytes(code + hashlib.sha256(code).digest())
        os.replace(built, target)


def _is_whole(path: Path) -> bool:
    """Loading a truncated library ends the process, so each one ends with its own checksum."""
    content = path.read_bytes() if path.exists() else b""
    return hashlib.sha256(content[:-_DIGEST_BYTES]).digest() == content[-_DIGEST_BYTES:]


@functools.cache
def _say_once(message: str) -> None:
    logger.warning(message)


@functools.cache
def _interpreted(serialised: str) -> Entry:
    """Hand the function to CasADi's C interface, which evaluates it without Python."""
    interface = _casadi_library()
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "function.casadi")
        ca.Function.deserialize(serialised).save(path)
        if interface.casadi_c_push_file(os.fsencode(path)):
            raise ModelError("CasADi's interpreter could not load the model")
    handle = interface.casadi_c_n_loaded() - 1
    interface.casadi_c_checkout_id(handle)  # Creates memory 0, which every call names.
    return Entry(_address(interface.casadi_c_eval_id), handle)


@functools.cache
def _casadi_library() -> ctypes.CDLL:
    if os.name == "nt":
        return ctypes.CDLL(str(Path(ca.__file__).with_name("libcasadi.dll")))
    # Through the extension module we reach the very copy of libcasadi that Python has loaded.
    return ctypes.CDLL(ca._casadi.__file__)


def _address(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0
