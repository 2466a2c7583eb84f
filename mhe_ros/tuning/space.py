"""The coordinates of a search: each level's logarithm, and each correlation time's widening."""

from collections.abc import Mapping, Sequence

import numpy as np

from mhe_ros.config.records import Config
from mhe_ros.jit.views import Vector
from mhe_ros.logs.runs import Run
from mhe_ros.tuning.levels import (
    Levels,
    is_time,
    levels_of,
    std_key,
    time_key,
    time_of,
    widening_of,
)

# How far a level may move, as factors. Data without noise would else drive it to nothing.
_LEAST, _MOST = 1e-4, 1e6
# A run must hold so many correlation times to show one.
_REPEATS = 20


class Space:
    def __init__(self, config: Config, runs: Sequence[Run], keys: Sequence[str]) -> None:
        self.keys, self._intervals = list(keys), _intervals_of(config, runs)
        self.origin = self.point(levels_of(config))
        self.lower, self.upper = self.origin + np.log(_LEAST), self.origin + np.log(_MOST)
        longest = max(float(np.ptp(run.t)) for run in runs) / _REPEATS
        for j, sensor in enumerate(config.measurements):
            if (key := time_key(config, sensor.name)) in self.keys:
                i = self.keys.index(key)
                self.lower[i] = 0.0
                self.upper[i] = max(widening_of(longest, self._intervals[key]), self.origin[i])
            if (key := std_key(config, sensor.name)) in self.keys:
                i, rounding = self.keys.index(key), _resolution(runs, j) / 12**0.5
                if rounding:
                    self.lower[i] = max(self.lower[i], min(np.log(rounding), self.origin[i]))

    def point(self, levels: Mapping[str, float]) -> Vector:
        return np.array(
            [
                widening_of(levels[k], self._intervals[k]) if is_time(k) else np.log(levels[k])
                for k in self.keys
            ]
        )

    def levels(self, point: Vector) -> Levels:
        return {
            key: time_of(value, self._intervals[key]) if is_time(key) else float(np.exp(value))
            for key, value in zip(self.keys, point.tolist(), strict=True)
        }

    def scaled(self, levels: Mapping[str, float], shift: float) -> Levels:
        """Levels under which all bands are exp(`shift`) times as wide. As far as it can, a sensor
        takes that in its correlation time, since its std also sets its gate."""
        start = self.point(levels)
        point = np.clip(start + shift, self.lower, self.upper)
        for i, key in enumerate(self.keys):
            if is_time(key) and (std := key.rpartition(".")[0] + ".std") in self.keys:
                j = self.keys.index(std)
                point[j] = start[j] + shift - (point[i] - start[i])
        return self.levels(np.clip(point, self.lower, self.upper))


def _intervals_of(config: Config, runs: Sequence[Run]) -> dict[str, float]:
    """The usual time between a sensor's readings, by the key of its correlation time."""
    intervals = {}
    for j, sensor in enumerate(config.measurements):
        steps = np.concatenate([np.diff(run.t[~np.isnan(run.readings[:, j])]) for run in runs])
        intervals[time_key(config, sensor.name)] = float(np.median(steps)) if len(steps) else 1.0
    return intervals


def _resolution(runs: Sequence[Run], sensor: int) -> float:
    """The smallest step between two values of a sensor, or zero if it has too few to show it."""
    readings = np.concatenate([run.readings[:, sensor] for run in runs])
    steps = np.diff(np.unique(readings[~np.isnan(readings)]))
    return float(steps.min()) if len(steps) >= 5 else 0.0
