"""Finding and running the function that a configuration's `model` names."""

import importlib
import sys
import traceback
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mhe_ros.declaration.user_model import Model
from mhe_ros.errors import ModelError, suggest
from mhe_ros.models import BUILT_IN


def load_model(reference: str, folder: Path, arguments: Mapping[str, Any]) -> Model:
    """`file.py:function` relative to `folder`, `package.module:function`, or a built-in name."""
    if reference in BUILT_IN:
        try:
            return BUILT_IN[reference](**arguments)
        except TypeError as error:
            raise ModelError(f"`model_arguments` do not fit: {error}") from None
    place, _, name = reference.rpartition(":")
    if not place:
        raise ModelError(
            f"'{reference}' is neither FILE.py:FUNCTION, MODULE:FUNCTION nor a built-in model; "
            + suggest(reference, BUILT_IN)
        )
    path = folder / Path(place).expanduser() if place.endswith(".py") else None
    if path and not path.is_file():
        neighbours = (file.name for file in path.parent.glob("*.py"))
        raise ModelError(f"there is no file {path}; {suggest(path.name, neighbours)}")
    try:
        module = _run_file(path) if path else importlib.import_module(place)
        model = _function(module, place, name)(**arguments)
    except (Exception, SystemExit) as error:
        raise ModelError(_describe(error, path)) from error
    if not isinstance(model, Model):
        raise ModelError(f"{reference} must return a Model, not {type(model).__name__}")
    return model


def _run_file(path: Path) -> types.ModuleType:
    # Compiled from source every time: bytecode caches miss an edit made within a second.
    module = types.ModuleType(f"_mhe_ros_model_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(path.parent))  # for its own helper modules
    try:
        exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    finally:
        sys.path.remove(str(path.parent))
    return module


def _function(module: types.ModuleType, place: str, name: str) -> Any:
    if not callable(getattr(module, name, None)):
        functions = [k for k, v in vars(module).items() if isinstance(v, types.FunctionType)]
        raise ModelError(f"{place} has no function '{name}'; {suggest(name, functions)}")
    return getattr(module, name)


def _describe(error: BaseException, path: Path | None) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == str(path)]
    place = f"{path}, line {lines[-1]}: " if lines else ""
    kind = "" if isinstance(error, ModelError) else f"{type(error).__name__}: "
    hint = " In place of Python's `if`, use ca.if_else." if "truth value" in str(error) else ""
    return f"{place}{kind}{error}{hint}"
