"""The reactor's node over DDS: latency, a steady rate, overload and rest."""

import itertools
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.client import ESTIMATOR, Client, clients
from benchmarks.measure import Figure, cpu_seconds, resident_megabytes

Samples = Iterator[tuple[int, float]]


def _samples() -> Samples:
    readings = np.random.default_rng(0).normal(0.729, 0.0125, 10_000).tolist()
    return enumerate(itertools.cycle(readings), start=1)


def round_trips() -> Iterator[Figure]:
    """The three nodes take turns, 3 ms apart."""
    echo = ["-m", "benchmarks.echo"]
    with clients(mhe=ESTIMATOR, bare=echo, events=[*echo, "events"]) as nodes:
        trips = []
        for sample in itertools.islice(_samples(), 2100):
            for client in nodes:
                trips.append(1e6 * client.round_trip(*sample))
                time.sleep(0.003)
    ours, bare, events = np.reshape(trips, (-1, 3))[100:].T
    yield Figure("round trip, µs", np.median(ours))
    yield Figure("its 99th percentile, µs", np.percentile(ours, 99))
    yield Figure("that of a bare echo node, µs", np.median(bare))
    yield Figure("round trip / bare echo", np.median(ours) / np.median(bare), most=1.3)
    yield Figure("round trip / echo on the events executor", np.median(ours) / np.median(events))


def idle(client: Client, when: str) -> Figure:
    before = cpu_seconds(client.process.pid)
    client.listen(20)
    share = 100 * (cpu_seconds(client.process.pid) - before) / 20
    return Figure(f"idle {when}, % of a core", share, most=2)


def steady(client: Client, samples: Samples) -> Iterator[Figure]:
    started, before = time.perf_counter(), cpu_seconds(client.process.pid)
    for k, sample in enumerate(itertools.islice(samples, 500 * 60)):
        client.listen(started + k / 500 - time.perf_counter())
        client.send(*sample)
    span, used = time.perf_counter() - started, cpu_seconds(client.process.pid) - before
    client.listen(2)
    yield Figure("60 s at 500 Hz: rate sent, Hz", client.sent / span, least=499)
    yield Figure("samples without an estimate", client.sent - client.answers, 0, 0)
    yield Figure("% of a core", 100 * used / span)


def overload(client: Client, samples: Samples) -> Iterator[Figure]:
    """Samples as fast as they can be sent, for 30 s."""
    sizes, (used_before, _), sent_before = [], client.account(), client.sent
    for _ in range(30):
        end = time.perf_counter() + 1
        while time.perf_counter() < end:
            client.send(*next(samples))
        sizes.append(resident_megabytes(client.process.pid))
    flood, stopped = client.sent - sent_before, time.perf_counter()
    client.round_trip(*next(samples))
    catching_up = time.perf_counter() - stopped
    used, dropped = client.account()
    yield Figure("overload: samples sent per second", flood / 30)
    yield Figure("samples used per second", (used - used_before) / 30)
    yield Figure("samples dropped", dropped, least=1)
    yield Figure("samples neither used nor counted as dropped", client.sent - used - dropped, 0, 0)
    yield Figure("MB more after 30 s than after 10 s", sizes[-1] - sizes[9], most=5)
    yield Figure("seconds to catch up", catching_up, most=5)


def figures() -> Iterator[Figure]:
    yield from round_trips()
    with clients(load=ESTIMATOR) as (client,):
        samples = _samples()
        yield idle(client, "before any sample")
        yield from steady(client, samples)
        yield idle(client, "and predicting")
        yield from overload(client, samples)
