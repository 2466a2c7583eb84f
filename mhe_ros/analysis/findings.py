"""What a replay shows, in a few plain sentences."""

import contextlib
import math
from collections.abc import Iterator

from mhe_ros.analysis.check import check
from mhe_ros.analysis.history import History
from mhe_ros.analysis.replay import Summary
from mhe_ros.config.records import Config
from mhe_ros.errors import MheError
from mhe_ros.stream.message import NOT_SELECTED

_MOST, _MOST_BLIND_SPOTS = 12, 3
_FEWEST_READINGS = 30
_EVENTS = {
    "diverged": "The estimate diverged, and started again",
    "restarted": "The estimator started again",
    "recovered": "The estimate was replaced, as the readings agreed only with each other",
    "model_failed": "The model had no finite value",
    "too_stiff": "The model was too stiff for the integrator's step",
    "relaxed": "The inequalities could not all hold",
    "not_converged": "The solver did not converge",
    "jump": "Readings stayed beyond their gate, and were taken as a real jump",
    "gated": "A gate set readings aside",
    "invalid": "Readings were infinite",
    "invalid_input": "Inputs were infinite",
}


def findings(config: Config, summary: Summary, history: History) -> list[str]:
    """The gravest first."""
    events = [
        f"{words} at {summary.events[event]} of {summary.estimates} samples."
        for event, words in _EVENTS.items()
        if summary.events[event]
    ]
    events += [
        f"inconsistent: {sensor.name}. Its readings did not fit their predicted spread at {count} "
        f"of {summary.estimates} samples, where the bands may be too narrow."
        for sensor in config.measurements
        if (count := summary.events[f"inconsistent: {sensor.name}"])
    ]
    sensors = list(_about_sensors(config, history))
    if not sensors and history.count.max() >= _FEWEST_READINGS:
        sensors = ["The residuals are as large as the noise levels say, and show no pattern."]
    found = [*events, *sensors, *_about_blind_spots(config)]
    found += [*_about_truth(summary), *_about_messages(summary)]
    found += [
        f"{name} is active in the window at {marks.count / history.samples:.0%} of the samples."
        for name, marks in history.bounds.items()
        if marks.count > 0.05 * history.samples
    ]
    if config.period and history.samples and (slow := history.duration(0.99)) > config.period:
        found.append(f"1 % of the samples take {slow:.2g} s or more, longer than the period.")
    if len(found) > _MOST:
        found[_MOST:] = [f"There are {len(found) - _MOST} more; see the tables."]
    return found or ["The log is too short to judge the noise levels."]


def _about_blind_spots(config: Config) -> Iterator[str]:
    with contextlib.suppress(MheError):  # The events tell of a model that fails.
        lasting = [spot for spot in check(config).blind_spots if not spot.fades]
        for spot in lasting[:_MOST_BLIND_SPOTS]:
            yield f"Not determined, so only the prior bounds it: {spot.words}."


def _about_sensors(config: Config, history: History) -> Iterator[str]:
    for j, sensor in enumerate(config.measurements):
        if (count := history.count[j]) < _FEWEST_READINGS:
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
            yield f"{sensor.name}: readings average {abs(mean):.2g} std {side} the model."
        elif size and (memory := history.lagged[j] / history.squares[j]) > max(0.3, chance):
            yield (
                f"{sensor.name}: successive residuals are correlated ({memory:.2f}), so the model "
                "misses something, or its process noise is too small."
            )
        if history.outliers[j]:
            yield (
                f"{sensor.name}: {history.outliers[j]:.0f} outlying readings, up to "
                f"{history.largest[j]:.3g} std off."
                + " A `gate` or a robust `loss` would help."
                * (sensor.loss == "quadratic" and sensor.gate > 99)
            )


def _about_truth(summary: Summary) -> Iterator[str]:
    if summary.position_rmse is not None:
        yield f"The position's RMSE against the truth is {summary.position_rmse:.3g}."
    for name, score in summary.scores.items():
        if score.coverage < 0.85:
            yield f"{name}: the 95 % band holds the truth only {score.coverage:.0%} of the time."


def _about_messages(summary: Summary) -> Iterator[str]:
    for topic, tally in summary.tallies.items():
        for reason, count in tally.dropped.items():
            if reason != NOT_SELECTED:
                yield f"{topic}: {count} of {tally.total} messages were dropped: {reason}."
