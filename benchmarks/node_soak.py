"""The live node under faulty messages, at 500 Hz for ten minutes."""

import itertools
import time
from collections.abc import Iterator

from benchmarks.client import ESTIMATOR, clients
from benchmarks.faults import deliveries
from benchmarks.measure import Figure, resident_megabytes

RATE, MINUTES = 500, 10


def figures() -> Iterator[Figure]:
    with clients(soak=ESTIMATOR) as (client,):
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
    yield Figure("estimates that are not finite", client.not_finite, 0, 0)
    yield Figure("MB more than after the first minute", sizes[-1] - sizes[0], most=5)
    yield Figure("the node's exit status after Ctrl-C", client.process.returncode, 0, 0)
