"""What a format of log has to offer."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from mhe_ros.config.records import Config, Input, Measurement
from mhe_ros.stream.message import Message
from mhe_ros.stream.static_frames import StaticFrames

_MOST_VALUES = 2000


@dataclass(frozen=True, eq=False)
class Series:
    """A numeric column, or field of a topic."""

    source: dict[str, str]  # the keys that select it in a configuration
    rate: float  # per second; NaN where that cannot be told
    values: NDArray[Any]  # the first ones
    time: str | None = None  # the column of its times, where the configuration has to name that

    @property
    def label(self) -> str:
        return " ".join(self.source.values())


class Log(Protocol):
    path: Path
    has_frames: bool  # whether it has a /tf_static that the configuration needs
    provides: set[int]  # the `id` of each of the configuration's signals that it has

    def __init__(self, path: Path, config: Config) -> None: ...

    @staticmethod
    def recognises(path: Path) -> bool: ...

    @staticmethod
    def survey(path: Path) -> list[Series]:
        """Its numbers, before there is a configuration."""

    @property
    def unseen(self) -> Mapping[str, str]:
        """After `messages`: why each signal that never had a value had none."""

    def lack(self, signal: Input | Measurement) -> str:
        """Why it does not provide that signal."""

    def load(self, frames: StaticFrames) -> int:
        """Check all that can be checked ahead, and return the number of messages. All logs of a
        run are loaded before any is read, and share their `frames`."""

    def messages(self, drop: Callable[[str, str], None]) -> Iterator[Message]:
        """`drop` hears the topic and the reason of each one that is unusable."""


def series_of(
    source: dict[str, str], times: NDArray[Any], values: NDArray[Any], time: str | None = None
) -> Series:
    is_known = np.isfinite(values)
    steps = np.diff(np.unique(times[is_known]))
    # The mean of the usual steps: a median is off for a clock that ticks coarsely.
    rate = 1 / steps[steps < 10 * steps.mean()].mean() if steps.size else math.nan
    return Series(source, rate, values[is_known][:_MOST_VALUES], time)
