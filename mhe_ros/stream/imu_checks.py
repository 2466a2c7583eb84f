"""Whether an IMU's values can be in the units and the axes of REP 103 and 145."""

import math
import statistics
from collections.abc import Iterator

from mhe_ros.config.records import Config

_GRAVITY = 9.80665
_SPACING, _ENOUGH = 0.1, 10  # seconds between the rows that are looked at, and rows for a verdict
# In rad/s. A body that turns so fast for a second does not leave its accelerometer at rest.
_SPINNING, _QUIET = 8.0, 0.15


class ImuChecks:
    def __init__(self, config: Config) -> None:
        firsts = {
            u.sensor: (j, u.source.group.name)
            for j, u in enumerate(config.inputs)
            if u.sensor and u.source.group and u.source.index == 0
        }
        self._gyro, self._accelerometer = firsts.get("gyro"), firsts.get("accelerometer")
        self.next_time = -math.inf if self._accelerometer else math.inf
        self._forces: list[list[float]] = []
        self._last, self._spinning = [0.0] * 3, 0

    def look_at(self, t: float, inputs: list[float]) -> Iterator[str]:
        """Call it from `next_time` on. It yields each doubt once."""
        assert self._accelerometer
        at, name = self._accelerometer
        if not math.isfinite(sum(force := inputs[at : at + 3])):
            return
        self.next_time, last, self._last = t + _SPACING, self._last, force
        if len(self._forces) < _ENOUGH:
            self._forces.append(force)
            if len(self._forces) == _ENOUGH:
                yield from _doubts_of(self._forces, name)
        if not self._gyro:
            return
        rate, size = math.hypot(*inputs[self._gyro[0] :][:3]), math.hypot(*force)
        is_quiet = math.dist(force, last) < 2 * _QUIET * size and abs(size / _GRAVITY - 1) < _QUIET
        self._spinning = self._spinning + 1 if rate > _SPINNING and is_quiet else 0
        if self._spinning == _ENOUGH:
            yield (
                f"'{self._gyro[1]}' reads {rate:.3g} rad/s while '{name}' is nearly at rest. It is "
                "likely in degrees a second; give it `scale: 0.0174533`."
            )
            self._gyro = None


def _doubts_of(forces: list[list[float]], name: str) -> Iterator[str]:
    size = statistics.median(math.hypot(*force) for force in forces)
    mean = [statistics.fmean(axis) for axis in zip(*forces, strict=True)]
    found = f"'{name}' has a size of {size:.3g}, and at rest it should have 9.81 m/s²."
    if 0.8 < size < 1.25 and math.hypot(*mean) > 0.8 * size:
        yield f"{found} It is likely in g; give it `scale: 9.80665`."
    elif 800 < size < 1250:
        yield f"{found} It is likely in thousandths of g; give it `scale: 0.00980665`."
    elif size < _GRAVITY / 2:
        yield f"{found} Gravity was likely removed from it; the raw values are needed."
    elif mean[2] < -0.7 * size:
        yield (
            f"'{name}' reads {mean[2]:.3g} m/s² along z, and a level one reads +9.81. The IMU is "
            "likely upside down, or its z points down, so the attitude will be that of such axes. "
            "`mount: {rpy: [3.14159, 0, 0]}` on each of its sources turns them."
        )
