"""Checkpoints: all that an estimator remembers, as JSON with a checksum.

They hold names and numbers, and nothing of how this release lays them out in memory.
"""

import hashlib
import json
import math
import os
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from mhe_ros.config.noise_levels import noise_levels, with_noise_levels
from mhe_ros.config.records import Config
from mhe_ros.declaration.fingerprint import difference, fingerprint
from mhe_ros.errors import DataError
from mhe_ros.estimator.progress import Progress
from mhe_ros.estimator.results import Estimate, Layout, part_of
from mhe_ros.estimator.stored_window import fill, stored_window, window_of
from mhe_ros.estimator.timeline import Timeline
from mhe_ros.files import replacing
from mhe_ros.geodesy import Datum
from mhe_ros.solver.solver import State

FORMAT, VERSION = "mhe_ros checkpoint", 2
LARGEST_FILE = 1 << 30
_NEW_PROGRESS = ("patience", "recovered", "open_heading", "heading_std", "heading_scatter")


def save(timeline: Timeline, configured: Mapping[str, float], path: str | os.PathLike[str]) -> None:
    """`configured` are the file's noise levels. Only those that were changed since are stored."""
    config, state, nv = timeline.config, timeline.solver.snapshot(), timeline.problem.plant.nv
    progress = {k: v for k, v in vars(timeline.progress).items() if k not in ("last", "rivals")}
    content = {
        "model": _identity(config),
        "noise": {k: v for k, v in noise_levels(config).items() if v != configured[k]},
        "progress": progress,
        "estimate": _stored_estimate(timeline.progress.last, timeline.layout, nv),
        "window": stored_window(timeline, state),
        "rivals": [[cost, stored_window(timeline, w)] for cost, w in timeline.progress.rivals],
        "datum": timeline.layout.datum,
        "inputs": {name: state[f"inputs.{name}"].tolist() for name in ("time", "value", "stamp")},
    }
    content = _with_finite_numbers(content)
    whole = {"format": FORMAT, "version": VERSION, "sha256": _digest(content), "content": content}
    with replacing(path) as partial:
        partial.write_text(json.dumps(whole))


def load(timeline: Timeline, configured: Config, path: str | os.PathLike[str]) -> None:
    """Nothing changes unless the whole file is good."""
    content = _read(Path(path))
    try:
        _require_same_model(content["model"], _identity(configured), path)
        config = with_noise_levels(configured, content["noise"])
        snapshot = _state(timeline, content, path), _progress(timeline, content, path)
        datum = _datum(content.get("datum"), configured, path)
    except DataError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise DataError(f"the checkpoint {path} is damaged: {error!r}") from None
    timeline.retune(config)
    timeline.restore(snapshot)
    timeline.layout.datum = datum


def _datum(stored: Any, config: Config, path: Any) -> Datum | None:
    datum = config.datum if stored is None else Datum(*map(float, stored))
    if config.datum and datum != config.datum:
        raise DataError(
            f"the positions of the checkpoint {path} are from the datum {stored}, and this "
            f"configuration's is {list(config.datum)}"
        )
    return datum


def _read(path: Path) -> Any:
    try:
        if path.stat().st_size > LARGEST_FILE:
            raise DataError(f"{path} is no checkpoint: it has more than 1 GB")
        whole = json.loads(path.read_bytes())
        if not isinstance(whole, dict) or whole.get("format") != FORMAT:
            raise DataError(f"{path} is no checkpoint of mhe_ros, or it is damaged")
        if whole.get("version") not in range(1, VERSION + 1):
            raise DataError(
                f"the checkpoint {path} has version {whole.get('version')!r}, and this release "
                f"reads up to version {VERSION}; it is from a newer release, or damaged"
            )
        if whole.get("sha256") != _digest(whole.get("content")):
            raise DataError(f"the checkpoint {path} is damaged: its checksum does not match")
    except DataError:
        raise
    except OSError as error:
        raise DataError(f"cannot read the checkpoint {path}: {error.strerror}") from None
    except (ValueError, RecursionError):
        raise DataError(f"the checkpoint {path} is damaged: it is not complete JSON") from None
    return whole.get("content")


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _with_finite_numbers(value: Any) -> Any:
    """JSON has no infinity and no NaN, so they become text that `float` reads."""
    if isinstance(value, dict):
        return {key: _with_finite_numbers(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_with_finite_numbers(entry) for entry in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _identity(config: Config) -> dict[str, Any]:
    groups = ("states", "parameters", "algebraics", "disturbances", "inputs", "measurements")
    return {
        "name": config.model.name,
        **{group: [item.name for item in getattr(config, group)] for group in groups},
        "fingerprint": fingerprint(config.model),
    }


def _require_same_model(stored: Any, ours: dict[str, Any], path: Any) -> None:
    start = f"the checkpoint {path} is of another model, '{stored['name']}'"
    for group, names in ours.items():
        if group not in ("name", "fingerprint") and stored[group] != names:
            raise DataError(
                f"{start}: its {group} are {', '.join(stored[group]) or 'none'}, and those of "
                f"'{ours['name']}' here are {', '.join(names) or 'none'}"
            )
    if changed := difference(stored["fingerprint"], ours["fingerprint"]):
        raise DataError(f"{start}: {changed} differs in '{ours['name']}' here")


def _stored_estimate(estimate: Estimate | None, layout: Layout, nv: int) -> dict[str, Any] | None:
    if estimate is None:
        return None
    parts = {name: part_of(estimate, name) for name in layout.slices}
    parts["root"] = parts["root"].reshape(layout.ns, -1)[:, :nv]
    return {"status": estimate.status, **{name: part.tolist() for name, part in parts.items()}}


def _state(timeline: Timeline, content: Any, path: Any) -> State:
    state = window_of(timeline, content["window"], path)
    if not state["window.size"]:
        consistent = content["progress"]["algebraics"]
        state["window.algebraic"][0, : len(consistent)] = consistent
    times = state["inputs.time"] = np.array(content["inputs"]["time"], float)
    for name in ("value", "stamp"):
        state[f"inputs.{name}"] = np.zeros((len(times), len(timeline.config.inputs)))
        fill(state[f"inputs.{name}"], content["inputs"][name], is_finite=name == "value")
    if not (
        (state["window.size"] > 0) == (content["estimate"] is not None)
        and times.ndim == 1
        and len(times) > 0
        and (np.diff(times) > 0).all()
    ):
        raise ValueError("its window is not consistent")
    return state


def _progress(timeline: Timeline, content: Any, path: Any) -> Progress:
    stored, layout, progress = content["progress"], timeline.layout, Progress()
    for name, default in asdict(progress).items():
        if isinstance(default, int | float) and (name in stored or name not in _NEW_PROGRESS):
            setattr(progress, name, type(default)(stored[name]))
    progress.algebraics = tuple(map(float, stored["algebraics"]))
    rivals = content.get("rivals", ())
    progress.rivals = tuple((float(c), window_of(timeline, window, path)) for c, window in rivals)
    if progress.open_heading not in [-1, *timeline.solver.rotations.places[2::3]] or any(
        window["time"] != content["window"]["time"] for _, window in rivals
    ):
        raise ValueError("its search for a heading is not consistent")
    if not abs(progress.lead) <= 0.5:
        raise ValueError("its time is off its step")
    if (estimate := content["estimate"]) is None:
        return progress
    if progress.time != float(content["window"]["time"][-1]):
        raise ValueError("its time is not that of its window")
    if len(progress.algebraics) != len(timeline.config.algebraics):
        raise ValueError("it lacks algebraic states")
    whole = np.zeros_like(timeline.problem.result.whole)
    for name, where in layout.slices.items():
        part = whole[where]
        if name == "root":
            part = part.reshape(layout.ns, -1)[:, : timeline.problem.plant.nv]
        fill(part, estimate[name], is_finite=name in ("root", "values", "std"))
    progress.last = Estimate(layout, progress.time, whole.tobytes(), str(estimate["status"]))
    return progress
