"""What a topic or a log says at one time, and the account of what became of it."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mhe_ros.jit.views import Matrix, Vector


class Message(NamedTuple):
    """Arrays are in the configuration's order, with NaN for what the message does not have."""

    topic: str
    t: float
    inputs: Vector | None = None
    readings: Vector | None = None
    stds: Vector | None = None
    received: float | None = None  # None where there is no order of arrival, as in a CSV file
    stamp: int | None = None  # t in nanoseconds, where the source had them
    stamp_if_zero: int | None = None  # by the time of receipt, if the header's stamp was zero
    is_by_receipt: bool = False  # whether `stamp` is no finer than the clock of receipt


def received_at(message: Message) -> float:
    return message.t if message.received is None else message.received


def rows_with_values(rows: Matrix) -> list[bool]:
    return np.asarray((~np.isnan(rows)).any(axis=1)).tolist()


def seconds(nanoseconds: int) -> float:
    whole, rest = divmod(nanoseconds, 1_000_000_000)
    return whole + rest / 1e9


def nanoseconds(t: float) -> int:
    whole, rest = divmod(t, 1.0)
    return int(whole) * 1_000_000_000 + round(rest * 1e9)


# Why a message was not used.
TOO_LATE = "too late"
REPEATED = "repeated stamp"
ZERO_STAMP = "zero stamp"
FUTURE = "stamp far in the future"
PAST = "stamp far in the past"
DISOWNED = "marked by its sender as no reading"
NO_VALUE = "no usable value"
NOT_SELECTED = "not selected by `where` or by name"
THINNED = "thinned by `every`"
NO_INPUTS = "before the inputs that the states start from"
NO_TRANSFORM = "no transform yet"
MALFORMED = "unreadable"
FAILED = "refused by the estimator"
OVERLOAD = "overload"
LOST = "lost before the node"
BEFORE_JUMP = "from before the clock jumped back"
NO_CLOCK = "no /clock yet"
AS_CONFIGURED = (NOT_SELECTED, THINNED)  # These are no faults.


@dataclass
class Tally:
    """One topic's messages. Each is used, or dropped for a reason."""

    used: int = 0
    late: int = 0  # of those that were used
    dropped: Counter[str] = field(default_factory=Counter)

    @property
    def total(self) -> int:
        return self.used + self.dropped.total()

    def __str__(self) -> str:
        late = f" ({self.late} late)" if self.late else ""
        drops = "".join(f", {count} dropped: {reason}" for reason, count in self.dropped.items())
        return f"{self.used} used{late}{drops}"
