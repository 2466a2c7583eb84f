"""The live node under faulty messages, at 500 Hz for ten minutes."""

import itertools
import math
import time
from collections.abc import Iterator

from rclpy.serialization import deserialize_message

from benchmarks.client import REACTOR, clients
from benchmarks.faults import deliveries
from benchmarks.measure import Figure, resident_megabytes
from mhe_ros.msg import Estimate

RATE, MINUTES = 500, 10


def _is_finite(data: bytes) -> bool:
    estimate = deserialize_message(data, Estimate)
    return math.isfinite(sum(estimate.values) + sum(estimate.std))


def figures() -> Iterator[Figure]:
    with clients(soak=REACTOR) as (client,):
        not_finite: list[bytes] = []
        client.inspect = lambda data: _is_finite(data) or not_finite.append(data)
        sizes, started, messages = [], time.perf_counter(), deliveries()
        for _ in range(MINUTES):
            for delivery in itertools.islice(messages, 60 * RATE):
                client.listen(started + client.sent / RATE - time.perf_counter())
                client.send(delivery.stamp, delivery.reading)
            sizes.append(resident_megabytes(client.process.pid))
        client.listen(2)
        used, dropped = client.account()
    yield Figure("messages sent", client.sent)
    yield Figure("neither used nor dropped with a reason", client.sent - used - dropped, 0, 0)
    yield Figure("share of the messages used", used / client.sent, least=0.9)
    yield Figure("estimates that are not finite", len(not_finite), 0, 0)
    yield Figure("MB more than after the first minute", sizes[-1] - sizes[0], most=5)
    yield Figure("the node's exit status after Ctrl-C", client.process.returncode, 0, 0)
