"""One run's logs, CSV files and bags alike, merged by time."""

import heapq
import logging
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from mhe_ros.config.records import Config, Input
from mhe_ros.errors import DataError
from mhe_ros.jit.views import Vector
from mhe_ros.logs.formats import open_log
from mhe_ros.stream.message import Message, received_at
from mhe_ros.stream.static_frames import StaticFrames

logger = logging.getLogger("mhe_ros")


class Recording:
    """Raises at once if a signal is in none of the logs, or a CSV file has a fault."""

    def __init__(self, paths: Sequence[Path], config: Config) -> None:
        self._logs, self._config = [open_log(path, config) for path in paths], config
        faults = []
        for signal in [signal for signal in config.sourced if not signal.source.is_optional]:
            if not any(id(signal) in log.provides for log in self._logs):
                lack = f"'{signal.name}': " + ", and ".join(log.lack(signal) for log in self._logs)
                if isinstance(signal, Input) and signal.initial is not None:
                    logger.warning("%s. It stays at its `initial`, %g.", lack, signal.initial)
                else:
                    faults.append(lack)
        faults += [
            f"{log.path} has no signal of the configuration: {log.lack(config.sourced[-1])}"
            for log in self._logs
            if not (log.provides or log.has_frames or faults)
        ]
        if faults:
            raise DataError("\n".join(faults))
        frames = StaticFrames(config.body_frame)
        self.size = sum(log.load(frames) for log in self._logs)

    def messages(self, drop: Callable[[str, str], None] = lambda *_: None) -> Iterator[Message]:
        streams = [log.messages(drop) for log in self._logs]
        merged = streams[0] if len(streams) == 1 else heapq.merge(*streams, key=received_at)
        pending: list[Message] = []
        for message in merged:
            if pending and (message.t != pending[0].t or message.received is not None):
                yield from pending
                pending = []
            if message.received is not None:
                yield message
            elif pending and (joined := _joined(pending[0], message)):
                pending[0] = joined
            elif len(pending) < 1000:
                pending.append(message)
            else:
                yield from pending
                pending = [message]
        yield from pending

    def unseen(self) -> dict[str, str]:
        """After `messages`: why each signal that never had a value had none."""
        reasons = {}
        for signal in self._config.signals:
            whys = [log.unseen.get(signal.name) for log in self._logs if id(signal) in log.provides]
            if whys and all(whys):
                reasons[signal.name] = str(whys[0])
        return reasons


def _joined(first: Message, second: Message) -> Message | None:
    """Two rows with one time as one sample, unless both have read the same sensor."""
    both = first.readings is not None and second.readings is not None
    if both and not (np.isnan(first.readings) | np.isnan(second.readings)).all():  # type: ignore[arg-type]
        return None
    return Message(
        first.topic if first.readings is not None else second.topic,
        first.t,
        _overlaid(first.inputs, second.inputs),
        _overlaid(first.readings, second.readings),
        _overlaid(first.stds, second.stds),
    )


def _overlaid(under: Vector | None, over: Vector | None) -> Vector | None:
    if under is None or over is None:
        return over if under is None else under
    return np.where(np.isnan(over), under, over)
