"""A million faulty messages through the stream that the node and `replay` share."""

import itertools
from collections.abc import Iterator

import numpy as np

from benchmarks.faults import deliveries
from benchmarks.measure import Figure, resident_megabytes
from mhe_ros import Estimate, Estimator
from mhe_ros.stream.message import Message
from mhe_ros.stream.stream import Listener, Stream

MESSAGES = 10**6


class Watcher(Listener):
    def __init__(self) -> None:
        self.not_finite, self.concentration = 0, np.nan

    def on_estimate(self, estimate: Estimate, stamp: int | None) -> None:
        self.not_finite += not np.isfinite(estimate.values.sum() + estimate.covariance.sum())
        self.concentration = estimate["concentration"]


def figures() -> Iterator[Figure]:
    watcher, sizes, errors = Watcher(), [], np.full(MESSAGES, np.nan)
    stream = Stream(Estimator.from_file("cstr"), watcher)
    for k, (received, stamp, reading, truth) in enumerate(itertools.islice(deliveries(), MESSAGES)):
        stream.predict(received)
        if_zero = None if stamp else round(received * 1e9)
        stamps = {"received": float(received), "stamp": stamp * 10**9, "stamp_if_zero": if_zero}
        stream.push(Message("readings", float(stamp), readings=np.array([reading]), **stamps))
        stream.prepare()
        errors[k] = abs(watcher.concentration - truth)
        if k % 50_000 == 49_999:
            sizes.append(resident_megabytes())
    stream.guard.flush()
    tally = stream.tallies["readings"]
    print(f"{tally}; {stream.resets} resets\n")
    yield Figure("messages neither used nor dropped with a reason", MESSAGES - tally.total, 0, 0)
    yield Figure("share of the messages used", tally.used / MESSAGES, least=0.9)
    yield Figure("estimates that are not finite", watcher.not_finite, 0, 0)
    yield Figure("MB more than after 50,000 messages", sizes[-1] - sizes[0], most=5)
    yield Figure("median error of the concentration", np.median(errors), most=0.02)
