"""Whether each sensor's residuals are as the noise levels say."""

import math
from collections.abc import Iterator

from mhe_ros.config.records import Config
from mhe_ros.report.findings.evidence import Evidence
from mhe_ros.report.history import History

_FEWEST_READINGS = 30


def find(evidence: Evidence) -> Iterator[str]:
    faults = list(_faults(evidence.config, evidence.history))
    yield from faults
    if not faults and evidence.history.count.max() >= _FEWEST_READINGS:
        yield "The residuals are as large as the noise levels say, and show no pattern."


def _faults(config: Config, history: History) -> Iterator[str]:
    for j, sensor in enumerate(config.measurements):
        # An assumed reading's errors are the motion that it leaves out, and are never white.
        if (count := history.count[j]) < _FEWEST_READINGS or sensor.constant is not None:
            continue
        size, mean = math.sqrt(history.squares[j] / count), history.sum[j] / count
        chance = 4 / math.sqrt(count)
        if abs(math.log(size or 1e-9)) > max(0.3, chance):
            hope = "too confident" if size > 1 else "too cautious"
            yield (
                f"{sensor.name}: residuals are {size:.2g} times its std. The bands are {hope}; "
                "`mhe-ros tune` fits the noise levels."
            )
        if abs(mean) > max(0.3, chance) * size:
            side = "above" if mean > 0 else "below"
            yield (
                f"{sensor.name}: readings average {abs(mean):.2g} std {side} the model. If the "
                "sensor is off by a constant, give it an `offset`."
            )
        scatter, lagged = size**2 - mean**2, history.lagged[j] / count - mean**2
        if scatter > 0 and (memory := lagged / scatter) > max(0.3, chance):
            yield (
                f"{sensor.name}: successive residuals are correlated ({memory:.2f}), so the model "
                "misses something, or its process noise is too small. `mhe-ros tune` fits that."
            )
        if history.outliers[j]:
            yield (
                f"{sensor.name}: {history.outliers[j]:.0f} outlying readings, up to "
                f"{history.largest[j]:.3g} std off."
                + " If they are faults of the sensor, give it `gate: 5` or `loss: cauchy`."
                * (sensor.loss == "quadratic" and sensor.gate > 99)
            )
