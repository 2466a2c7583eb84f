"""Sensors that freeze or lie, and readings that come after the window has passed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mhe_ros import Estimator, linear_model
from mhe_ros.config.parse import parse_config
from mhe_ros.smoothing.archive import ArchivingEstimator
from mhe_ros.smoothing.smoother import smooth
from support.linear import run, values
from support.systems import simulated, tank


def walk(*sensors, **state):
    config = {
        "horizon": 10,
        "states": {"x1": {"initial": 5, "std": 1, "noise": 0.05} | state},
        "measurements": {f"y{j + 1}": sensor for j, sensor in enumerate(sensors)},
    }
    return Estimator(linear_model(A=1, C=[[1]] * len(sensors)), config)


def noisy(truth, stds):
    return np.random.default_rng(0).normal(np.array(truth)[:, None], stds)


def test_a_frozen_sensor_is_named_and_set_aside_until_it_moves():
    truth = 5 + np.sin(np.arange(200) / 30)
    y = noisy(truth, [0.01, 0.1])
    y[60:150, 0] = y[60, 0]
    estimates = run(walk({"std": 0.01}, {"std": 0.1}), y)
    assert {e.status for e in estimates[66:150]} == {"stuck: y1"}
    assert {e.status for e in estimates[:60] + estimates[150:]} == {"ok"}
    assert_allclose(values(estimates[70:])[:, 0], truth[70:], atol=0.25)


@pytest.mark.parametrize("kind", ["coarse", "fine encoder", "uneven encoder", "speed", "held"])
def test_a_sensor_at_rest_is_not_frozen(kind):
    slowing = 5 * np.maximum(1 - np.arange(300) / 100, 0) ** 2
    y = {
        "coarse": np.round(noisy(slowing + 1.05, [0.1]) / 0.3) * 0.3,
        "fine encoder": np.round(slowing + 1, 3),
        "uneven encoder": np.cumsum(noisy([2] * 300, [0.3])[:, 0] * np.clip(slowing - 3, 0, 0.3)),
        "speed": noisy(slowing, [0.1])[:, 0] * (slowing > 0) + 1e-15,
        "held": np.repeat(noisy(slowing[::15], [0.1]), 15),
    }[kind]
    assert not any("stuck" in e.status for e in run(walk({"std": 0.1}, noise=0.3), y))


def test_zeros_from_a_receiver_without_a_fix_are_not_believed():
    y = noisy([300] * 90, [1.0])
    y[40:70] = 0
    estimates = run(walk({"std": 1, "gate": 5}, initial=300), y)
    assert_allclose(values(estimates), 300, atol=3)
    assert "ok" not in {e.status for e in estimates[40:70]}


@pytest.mark.parametrize("others, is_jump", [(0, False), (3, True)])
def test_a_jump_that_another_sensor_contradicts_is_none(others, is_jump):
    y = noisy([5] * 80, [0.1, 0.1])
    y[30:] += [3, others]
    estimates = run(walk({"std": 0.1, "gate": 4}, {"std": 0.1, "gate": 4}), y)
    assert any("jump" in e.status for e in estimates) == is_jump
    assert estimates[-1]["x1"] == pytest.approx(5 + others, abs=0.3)


@pytest.mark.parametrize("level, is_jump", [(9, True), (20, False)])
def test_a_jump_beyond_the_bounds_is_none(level, is_jump):
    estimates = run(
        walk({"std": 0.1, "gate": 4}, min=0, max=10), noisy([5] * 30 + [level] * 50, [0.1])
    )
    assert estimates[-1]["x1"] == pytest.approx(level if is_jump else 5, abs=0.3)
    assert ("gated" in estimates[-1].status) != is_jump


def feed_late(estimator, y, u, lateness):
    results = []
    for k in range(len(y)):
        estimator.step(k, None if k % 7 == 3 and k + lateness < len(y) else y[k], u[k])
        if k >= lateness and (k - lateness) % 7 == 3:
            results.append(estimator.insert(k - lateness, y[k - lateness]))
    return results


def test_the_library_takes_readings_up_to_max_delay():
    model, config = tank(horizon=3, max_delay=15, starts=1)
    _, y, u = simulated(model, config, 100)
    late, punctual = ArchivingEstimator(model, config), ArchivingEstimator(model, config)
    assert all(feed_late(late, y, u, 12)) and late.insert(90, y[90]) is None
    run(punctual, y, u)
    assert late.insert(80.5, y[80]) is None
    paths = [
        list(smooth(parse_config(config, model), *e.take_segments())) for e in (late, punctual)
    ]
    assert_allclose(values(paths[0]), values(paths[1]), atol=1e-4)


def test_by_default_it_learns_how_late_readings_are():
    model, config = tank(horizon=3)
    _, y, u = simulated(model, config, 60)
    assert [bool(e) for e in feed_late(Estimator(model, config), y, u, 12)] == [False] * 2 + [
        True
    ] * 5
