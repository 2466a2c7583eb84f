"""Readings that are assumed, such as no sideways speed, and the pace that `every` sets."""

import math

from mhe_ros.config.records import Config
from mhe_ros.jit.views import Vector


def is_due(every: float, t: float, since: float) -> bool:
    """Whether a multiple of `every` lies after `since`, up to t. That needs no memory, so that the
    node and a replay agree, and measurements with the same pace share their samples."""
    if not every or since == -math.inf:
        return True
    return math.floor(t / every + 1e-4) > math.floor(since / every + 1e-4)


class Constants:
    def __init__(self, config: Config) -> None:
        sensors = enumerate(config.measurements)
        self.places = [(j, m.constant, m.every) for j, m in sensors if m.constant is not None]

    def fill(self, readings: Vector, t: float, since: float) -> None:
        """Those that are due for a sample at t, after one at `since`, and are not given."""
        for j, value, every in self.places:
            if math.isnan(readings[j]) and is_due(every, t, since):
                readings[j] = value
