"""A window as names and numbers, for a checkpoint."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mhe_ros.assembly import limits_of
from mhe_ros.errors import DataError
from mhe_ros.estimator.timeline import Timeline
from mhe_ros.solver.records import BINDING, RELAXED, STUCK
from mhe_ros.solver.solver import State

_BY_NODE = (
    "time",
    "max_step",
    "point",
    "filtered",
    "algebraic",
    "shock",
    "reading",
    "sigma",
    "use",
    "noise_root",
    "has_noise_root",
    "widening",
    "base",
)
_ONCE = (
    "nominal",
    "arrival_mean",
    "arrival_root",
    "arrival_shock",
    "gated_run",
    "is_unsolved",
    "last_read",
    "watch",
    "repeats",
    "excitation",
    "column_noise",
    "anchor",
    "origin",
)
_PADDED = (
    "point",
    "filtered",
    "shock",
    "noise_root",
    "nominal",
    "arrival_mean",
    "arrival_root",
    "arrival_shock",
    "anchor",
)
_MAY_NOT_BE_FINITE = ("last_read", "excitation", "anchor")
# What version 1 lacks, with the value that says "nothing is known yet".
_SINCE_VERSION_2 = {
    "noise_root": 0.0,
    "has_noise_root": 0,
    "widening": 1.0,
    "base": 0.0,
    "origin": 0.0,
    "last_read": -math.inf,
    "watch": 0.0,
    "repeats": 0.0,
    "column_noise": 0.0,
    "anchor": math.nan,
    "excitation": math.inf,
}


def stored_window(timeline: Timeline, state: State) -> dict[str, Any]:
    size, nv = int(state["window.size"]), timeline.problem.plant.nv
    labels, active = [limit.label for limit in limits_of(timeline.config)], state["window.active"]
    return {
        "size": size,
        "expired": int(state["window.expired"]),
        "active": [[int(k), labels[i], int(active[k, i])] for k, i in np.argwhere(active[:size])],
        **{name: _stored_part(state, name, size, nv).tolist() for name in _BY_NODE + _ONCE},
    }


def window_of(timeline: Timeline, stored: Any, path: Any) -> State:
    """Raises ValueError and the like where it is damaged."""
    size, expired, horizon = int(stored["size"]), int(stored["expired"]), timeline.problem.horizon
    if size - expired > horizon + 1:
        raise DataError(
            f"the checkpoint {path} has a window of {size - expired} samples, and this "
            f"configuration's horizon holds {horizon + 1}"
        )
    state = {name: np.zeros_like(array) for name, array in timeline.solver.window_state().items()}
    state["window.base"][:, 3::4] = 1.0
    for name in _BY_NODE + _ONCE:
        part = _stored_part(state, name, size, timeline.problem.plant.nv)
        if name in _SINCE_VERSION_2 and name not in stored:
            part[...] = _SINCE_VERSION_2[name]
        else:
            fill(part, stored[name], is_finite=name not in _MAY_NOT_BE_FINITE)
    labels = [limit.label for limit in limits_of(timeline.config)]
    for k, label, side in stored["active"]:
        if label in labels and abs(side) in (BINDING, RELAXED):
            state["window.active"][:size][k, labels.index(label)] = side
    state["window.size"], state["window.expired"] = size, expired
    state["window.active_count"] = np.count_nonzero(state["window.active"])
    # The kernels check no index, so nothing out of range may reach them.
    if not (
        (expired == 0 <= size or expired == 1 < size)
        and (np.diff(state["window.time"][:size]) > 0).all()
        and np.isin(state["window.use"], range(STUCK + 1)).all()
    ):
        raise ValueError("its window is not consistent")
    return state


def _stored_part(state: State, name: str, size: int, nv: int) -> NDArray[Any]:
    array = state[f"window.{name}"]
    array = array[: max(size, name == "base")] if name in _BY_NODE else array
    return array[..., :nv] if name in _PADDED else array


def fill(target: NDArray[Any], stored: Any, is_finite: bool = True) -> None:
    values = np.array(stored, float).reshape(target.shape)
    if is_finite and not np.isfinite(values).all():
        raise ValueError("a number is not finite")
    with np.errstate(invalid="ignore"):
        target[...] = values
    if not np.array_equal(target, values, equal_nan=True):
        raise ValueError("a code is not a small whole number")
