"""A run in memory and in time order, for jobs that pass over it many times."""

import itertools
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mhe_ros.config.records import Config
from mhe_ros.jit.views import Matrix, Vector
from mhe_ros.solver.records import LARGEST
from mhe_ros.stream.clocks import Clocks
from mhe_ros.stream.intake import Intake
from mhe_ros.stream.message import Message


class Run(NamedTuple):
    """A row for each time. NaN is no value."""

    t: Vector
    inputs: Matrix
    readings: Matrix
    stds: Matrix

    @property
    def is_sample(self) -> NDArray[Any]:
        return np.asarray((~np.isnan(self.readings)).any(axis=1))

    @property
    def samples(self) -> int:
        return int(self.is_sample.sum())

    def first(self, samples: int) -> "Run":
        rows = np.cumsum(self.is_sample).searchsorted(samples) + 1
        return Run(*(part[:rows] for part in self))


def run_of(messages: Iterable[Message], config: Config, most_samples: int) -> Run:
    """The first samples, without those that the node would drop, and with late ones in place."""
    kept, place = list[Message](), SimpleNamespace(datum=config.datum)
    intake = Intake(config, place, lambda *_: None, False)

    def start_over() -> None:
        nonlocal intake
        kept.clear()
        intake = Intake(config, place, lambda *_: None, False)

    clocks, samples = Clocks(config, lambda *_: None, start_over), 0
    for message in messages:
        for admitted in [message] if message.received is None else clocks.admit(message):
            if taken := intake.take(admitted) if intake.is_needed else admitted:
                kept.append(taken)
                samples += taken.readings is not None
        if samples >= most_samples:
            break
    kept += filter(None, map(intake.take, clocks.flush()))
    kept += _fallbacks(kept, config)
    t, rows = np.unique([message.t for message in kept], return_inverse=True)
    widths = (len(config.inputs), len(config.measurements), len(config.measurements))
    run = Run(t, *(np.full((len(t), width), np.nan) for width in widths))
    for row, message in zip(rows, kept, strict=True):
        parts = message.inputs, message.readings, message.stds
        for table, values in itertools.compress(
            zip(run[1:], parts, strict=True), [p is not None for p in parts]
        ):
            np.copyto(table[row], values, where=np.abs(values) < LARGEST)  # type: ignore[arg-type]
    return run


def _fallbacks(messages: list[Message], config: Config) -> list[Message]:
    """The values that inputs take after their `timeout`."""
    found, end = [], max((message.t for message in messages), default=0.0)
    for j, signal in enumerate(config.inputs):
        if signal.timeout is not None:
            values = np.where(np.arange(len(config.inputs)) == j, signal.fallback, np.nan)
            times = sorted(
                m.t for m in messages if m.inputs is not None and np.isfinite(m.inputs[j])
            )
            for t, following in itertools.pairwise([*times, end]):
                if following - t > signal.timeout:
                    found.append(Message(signal.name, t + signal.timeout, values))
    return found
