"""What a sensor says of its own reading: how much it is worth, or that it is none."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

from mhe_ros.config.field_path import Step
from mhe_ros.errors import DataError
from mhe_ros.stream.fields import field_names, follow, is_array

# A std that is so many times below the configured one stands for "unknown", as zero does.
_ABSURD = 1e4
WIDEST = 1e30  # Such a reading moves nothing, and its square is still finite.


def usable_std(std: Any, configured: float) -> Any:
    """For numbers and arrays alike."""
    return std > configured / _ABSURD


def disowning(
    example: Any, path: Sequence[Step], spread: Sequence[Step] | None
) -> Callable[[Any], bool] | None:
    """A test for whether a message of this type says that it has no value at `path`: by a
    covariance that starts with -1, or as a NavSatFix without a fix."""
    is_fix = {"status", "latitude", "position_covariance"} <= set(field_names(example))
    if is_fix and path[0].field == "status":
        return None
    candidates = [(*spread[:-1], Step(spread[-1].field, None))] if spread else []
    for depth, step in enumerate(path):
        candidates += [(*path[:depth], Step(f"{step.field}_covariance", None))]
        candidates += [(*path[:depth], Step("covariance", None))]
    covariances = []
    for candidate in dict.fromkeys(candidates):
        with contextlib.suppress(DataError):
            if candidate[-1].field.endswith("covariance") and is_array(follow(example, candidate)):
                covariances.append(candidate)

    def is_disowned(message: Any) -> bool:
        for covariance in covariances:
            if len(entries := follow(message, covariance)) and entries[0] == -1:
                return True
        return is_fix and message.status.status < 0

    return is_disowned if is_fix or covariances else None
