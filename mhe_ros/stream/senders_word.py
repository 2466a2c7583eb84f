"""What a sensor says of its own reading: how much it is worth, or that it is none."""

import contextlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from mhe_ros.config.field_path import Step
from mhe_ros.errors import DataError
from mhe_ros.stream.fields import field_names, follow, is_array

# A std that is so many times below the configured one stands for "unknown", as zero does.
_ABSURD = 1e4
WIDEST = 1e30  # Such a reading moves nothing, and its square is still finite.


def least_std(configured: float) -> float:
    """A reading's own std counts if it is above this."""
    return configured / _ABSURD


class Word(NamedTuple):
    """Where a message says that it has no value: by a covariance that starts with -1, or as a
    NavSatFix without a fix."""

    covariances: list[tuple[Step, ...]]
    is_fix: bool

    def disowns(self, message: Any) -> bool:
        for covariance in self.covariances:
            if len(entries := follow(message, covariance)) and entries[0] == -1:
                return True
        return self.is_fix and message.status.status < 0

    def places_in(self, message: Any) -> list[Any]:
        """It disowns nothing while none of these is negative."""
        found = [entries[0] for path in self.covariances if len(entries := follow(message, path))]
        return [*found, message.status.status] if self.is_fix else found


def word_on(example: Any, path: Sequence[Step], spread: Sequence[Step] | None) -> Word | None:
    """On the value at `path`, in messages of this type."""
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
    return Word(covariances, is_fix) if is_fix or covariances else None
