"""The reactor's readings, as a bad network and a bad clock would deliver them."""

import heapq
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mhe_ros.simulation.reactor import reactor_run

_ABSURD = (math.nan, math.inf, -1e308, 1e12, 0.0)


class Delivery(NamedTuple):
    received: float
    stamp: int  # in seconds
    reading: float
    concentration: float  # the truth


def deliveries() -> Iterator[Delivery]:
    """Of the samples, 5 % are lost, 5 % late by up to 1.5 windows, 1 % outliers, 0.1 % absurd,
    repeated or wrongly stamped, and 0.01 % begin a gap or a jump of the clock."""
    random, on_the_way = np.random.default_rng(0), list[Delivery]()
    offset, silent_until = 10**8, 0.0
    for moment in reactor_run(flows=(390.0,)):
        lost, late, outlier, absurd, repeated, stray, gap, jump = random.random(8) < (
            [0.05, 0.05, 0.01, 1e-3, 1e-3, 1e-3, 1e-4, 1e-4]
        )
        if gap:
            silent_until = moment.t + random.integers(10, 500)
        if jump:
            offset += int(random.choice([-1, 1]) * 10 ** random.uniform(1, 6))
        reading = random.choice(_ABSURD) if absurd else moment.reading + outlier * random.normal()
        stamp = random.choice([0, 2 * 10**9]) if stray else offset + moment.t
        received = moment.t + late * random.uniform(0, 30)
        for _ in range(0 if lost or moment.t < silent_until else 1 + repeated):
            delivery = Delivery(received, int(stamp), float(reading), moment.truth["concentration"])
            heapq.heappush(on_the_way, delivery)
        while on_the_way and on_the_way[0].received <= moment.t:
            yield heapq.heappop(on_the_way)
