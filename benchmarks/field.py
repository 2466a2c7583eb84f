"""A cart with three sensors, and all that goes wrong with them and their clocks in the field."""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mhe_ros import Estimate, Estimator, linear_model
from mhe_ros.stream.message import Message, seconds
from mhe_ros.stream.stream import Listener, Stream

TICK = 0.05
SENSORS = {"wheel": (1, 0.02), "camera": (4, 0.05), "gps": (20, 0.5)}  # every so many ticks; std
FAULTS = ("reboot", "stray", "step", "late", "dead", "frozen", "no fix", "worthless", "gap")
_DRAG, _NOISE, _START, _EPOCH = 0.1, (0.01, 0.1), 300.0, 1_750_000_000


def estimator(**settings: Any) -> Estimator:
    model = linear_model(A=[[0, 1], [0, -_DRAG]], C=[[0, 1], [1, 0], [1, 0]], discrete=False)
    config = {
        "period": TICK,
        "horizon": 10,
        "states": {
            "x1": {"initial": _START, "std": 1, "noise": _NOISE[0]},
            "x2": {"initial": 0, "std": 1, "noise": _NOISE[1]},
        },
        "measurements": {f"y{j + 1}": {"std": std} for j, (_, std) in enumerate(SENSORS.values())},
    }
    config["measurements"]["y3"]["gate"] = 5
    return Estimator(model, config | settings)


def _motion(random: np.random.Generator) -> Iterator[tuple[float, float]]:
    x, speed, kept = _START, 0.0, math.exp(-_DRAG * TICK)
    while True:
        for on_x, on_speed in (random.normal(0, _NOISE, (1000, 2)) * TICK**0.5).tolist():
            yield x, speed
            before, speed = speed, kept * speed + on_speed
            x += TICK * (before + speed) / 2 + on_x


def messages(seed: int, faults: tuple[str, ...] = FAULTS, every: float = 10.0) -> Iterator[Message]:
    """In their order of arrival, with a fault about every so many seconds. The truth is in the
    last entries of the array that `readings` is a part of."""
    random, order = np.random.default_rng(seed), itertools.count()
    on_the_way: list[tuple[float, int, Message]] = []
    clocks, values = np.full(3, float(_EPOCH)), [0.0] * 3
    kind, victim, start, end, size = "", 0, 0.0, 0.0, 0.0
    for tick, (x, speed) in enumerate(_motion(random)):
        t = tick * TICK
        if faults and t > max(end + 4, 20) and random.random() < TICK / every:
            kind, victim, size = random.choice(faults), random.integers(3), random.uniform(2, 8)
            start, end, sign = t, t + size, random.choice([-1, 1])
            if kind == "reboot":
                clocks[victim] = size - t
            elif kind == "step":
                clocks += size * (10 ** random.uniform(0, 3) if sign > 0 else -1)
        for j, (name, (ticks, std)) in enumerate(SENSORS.items()):
            if tick % ticks:
                continue
            fault = kind if t < end and (j == victim or kind == "gap") else ""
            if fault in ("dead", "gap") or random.random() < 0.01:
                continue
            if fault != "frozen":
                values[j] = random.normal(x if j else speed, std)
            data, stds = np.array([np.nan] * 3 + [x, speed]), None
            data[j] = 0.0 if fault == "no fix" and j == 2 else values[j]
            if fault == "worthless":
                data[j], stds = data[j] + 50, np.full(3, 1e3)
            stamp = round(clocks[j] * 1e3) * 10**6 + round(t * 1e3) * 10**6
            if fault == "stray" and t - start < ticks * TICK:
                stamp += round(sign * size * 10 ** random.uniform(0, 3) * 1e9)
            received = _EPOCH + t + random.uniform(0.001, 0.02) + (fault == "late") * size / 2
            message = Message(name, seconds(stamp), None, data[:3], stds, received, stamp)
            heapq.heappush(on_the_way, (received, next(order), message))
        while on_the_way and on_the_way[0][0] <= _EPOCH + t:
            yield heapq.heappop(on_the_way)[2]


class Judge(Listener):
    """Counts what must not happen."""

    def __init__(self, **settings: Any) -> None:
        self.stream = Stream(estimator(**settings), self)
        self.estimates = self.ok = self.wrong = self.not_later = self.not_finite = 0
        self._stamp, self._truth = -math.inf, (math.nan, np.zeros(2))  # that of the newest sample
        self._unjudged: Estimate | None = None  # It may be published before its readings are told.

    def on_estimate(self, estimate: Estimate, stamp: int | None) -> None:
        assert stamp is not None
        self.estimates += 1
        self.not_later += stamp <= self._stamp
        self._stamp, self._unjudged = stamp, estimate
        self.not_finite += not math.isfinite(sum(estimate.values.tolist()))
        self.ok += estimate.status == "ok"
        if self.stream.estimator.time == self._truth[0]:
            self._judge()

    def on_readings(self, message: Message, estimate: Estimate) -> None:
        if message.t == estimate.t and message.readings is not None:
            self._truth = message.t, message.readings.base[3:]
            self._judge()

    def _judge(self) -> None:
        estimate, self._unjudged = self._unjudged, None
        if estimate is not None and estimate.status == "ok":
            self.wrong += bool((np.abs(estimate.values - self._truth[1]) > 6 * estimate.stds).any())

    @property
    def accounted_for(self) -> int:
        return sum(tally.total for tally in self.stream.tallies.values())
