"""The reactor's node over DDS: latency, a steady rate, overload and rest."""

import contextlib
import itertools
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.client import ECHO, REACTOR, Client, clients
from benchmarks.measure import Figure, cpu_seconds, resident_megabytes

Samples = Iterator[tuple[int, float]]


def _samples() -> Samples:
    readings = np.random.default_rng(0).normal(0.729, 0.0125, 10_000).tolist()
    return enumerate(itertools.cycle(readings), start=1)


def round_trips(nodes: list[Client], samples: Samples) -> Iterator[Figure]:
    """The nodes take turns, 3 ms apart."""
    trips = []
    for sample in itertools.islice(samples, 2100):
        for client in nodes:
            trips.append(1e6 * client.round_trip(*sample))
            time.sleep(0.003)
    ours, echo = np.reshape(trips, (-1, 2))[100:].T
    yield Figure("round trip, µs", np.median(ours))
    yield Figure("its 99th percentile, µs", np.percentile(ours, 99))
    yield Figure("round trip / a raw echo's", np.median(ours) / np.median(echo), most=1.25)


def greatest_rate(client: Client, samples: Samples) -> float:
    """Answers a second, with up to 400 samples on their way."""
    started, sent, answered = time.perf_counter(), client.sent, client.answers
    while time.perf_counter() < started + 3:
        for _ in range(400 - (client.sent - sent) + (client.answers - answered)):
            client.send(*next(samples))
        time.sleep(0.002)
        client.collect()
    rate = (client.answers - answered) / (time.perf_counter() - started)
    client.listen(0.5)
    return rate


def idle(client: Client, when: str) -> Figure:
    before = cpu_seconds(client.process.pid)
    client.listen(10)
    share = 100 * (cpu_seconds(client.process.pid) - before) / 10
    return Figure(f"idle {when}, % of a core", share, most=2)


def steady(client: Client, samples: Samples) -> Iterator[Figure]:
    for sample in itertools.islice(samples, 20):  # The pause's predictions stand for the first.
        client.send(*sample)
    client.listen(0.5)
    sent, answered = client.sent, client.answers
    started, before = time.perf_counter(), cpu_seconds(client.process.pid)
    for k, sample in enumerate(itertools.islice(samples, 500 * 20)):
        client.listen(started + k / 500 - time.perf_counter())
        client.send(*sample)
    span, used = time.perf_counter() - started, cpu_seconds(client.process.pid) - before
    client.listen(2)
    yield Figure("20 s at 500 Hz: rate sent, Hz", (client.sent - sent) / span, least=499)
    yield Figure(
        "samples without an estimate", client.sent - sent - client.answers + answered, 0, 0
    )
    yield Figure("% of a core", 100 * used / span)


def overload(client: Client, samples: Samples, greatest: float) -> Iterator[Figure]:
    """Samples as fast as they can be sent, for 30 s."""
    sizes, (used_before, _), sent_before = [], client.account(), client.sent
    for _ in range(30):
        end = time.perf_counter() + 1
        while time.perf_counter() < end:
            with contextlib.suppress(RuntimeError):  # DDS may refuse one, which then is not sent.
                client.send(*next(samples))
        sizes.append(resident_megabytes(client.process.pid))
    flood, stopped = client.sent - sent_before, time.perf_counter()
    client.round_trip(*next(samples))
    catching_up = time.perf_counter() - stopped
    used, dropped = client.account()
    yield Figure("overload: samples sent per second", flood / 30)
    yield Figure(
        "samples used / the greatest rate",
        (used - used_before) / (30 + catching_up) / greatest,
        least=0.8,
    )
    yield Figure("samples dropped", dropped, least=1)
    yield Figure("samples neither used nor counted as dropped", client.sent - used - dropped, 0, 0)
    yield Figure("MB more after 30 s than after 10 s", sizes[-1] - sizes[9], most=5)
    yield Figure("seconds to catch up", catching_up, most=5)


def figures() -> Iterator[Figure]:
    with clients(mhe=REACTOR, bare=ECHO) as nodes:
        client, samples = nodes[0], _samples()
        yield idle(client, "before any sample")
        yield from round_trips(nodes, samples)
        own = itertools.tee(samples)
        turns = [[*map(greatest_rate, nodes, own)] for _ in range(3)]
        (ours, echo), samples = np.median(turns, axis=0), own[0]
        yield Figure("greatest rate, Hz", ours)
        yield Figure("that / the echo's", ours / echo, least=0.6)
        yield from steady(client, samples)
        yield idle(client, "and predicting")
        yield from overload(client, samples, ours)
