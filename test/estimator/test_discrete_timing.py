"""A discrete model keeps its own time, whenever the samples come."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mhe_ros import Estimator, linear_model
from support.files import read_csv, write_yaml

COUNTER = "from mhe_ros import linear_model\n"
COUNTER += "def counter(): return linear_model(A=1, B=1, C=[[1], [1]])"
CONFIG = {
    "period": 1,
    "states": {"x1": {"initial": 0, "std": 0.1, "noise": 0.01}},
    "measurements": {"y1": {"std": 0.1}, "y2": {"std": 0.1}},
}


def counter(**settings):
    return Estimator(linear_model(A=1, B=1, C=[[1], [1]]), CONFIG | settings)


@pytest.mark.parametrize("apart", [0.1, 0.25, 0.3, 0.46, 0.7, 1.4, 2.6])
def test_it_takes_a_step_in_each_period(apart):
    estimator = counter()
    for t in apart * np.arange(51):
        estimate = estimator.step(t, None, [1])
        assert estimate.t == t and abs(estimate["x1"] - t) <= 0.51


@given(st.integers(0, 1000), st.floats(0, 0.1), st.floats(0.99, 1.01))
def test_jitter_and_drift_skip_no_step(seed, jitter, clock):
    estimator = counter()
    for k, off in enumerate(np.random.default_rng(seed).uniform(-jitter, jitter, 300)):
        assert estimator.step(clock * k + off, None, [1])["x1"] == pytest.approx(k)


@pytest.mark.parametrize("method", ["rti", "converged", "one_step_ahead", "ekf"])
def test_two_sensors_a_little_apart_are_one_sample(method):
    apart, together = counter(method=method), counter(method=method)
    for k, (a, b) in enumerate(np.random.default_rng(0).normal(np.c_[:30, :30], 0.1)):
        apart.step(k, {"y1": a}, [1])
        found, expected = apart.step(k + 0.02, {"y2": b}), together.step(k, [a, b], [1])
        assert_allclose([found.x, found.stds], [expected.x, expected.stds], atol=1e-7)
    assert apart.predict(29.1).x == found.x


@pytest.mark.parametrize("options", [[], ["--smooth"]])
def test_a_log_whose_rows_are_off_the_steps(cli, options):
    Path("counter.py").write_text(COUNTER)
    write_yaml("c.yaml", CONFIG | {"model": "counter.py:counter"})
    u = np.arange(40) % 3
    x = np.cumsum(u) - u
    rows = (f"{k},{u[k]},,\n{k}.02,,{x[k]},\n{k}.2,,,{x[k]}\n{k}.7,,,\n" for k in range(40))
    Path("log.csv").write_text("time,u1,y1,y2\n" + "".join(rows))
    cli("replay", "c.yaml", "log.csv", "-o", "out.csv", *options)
    found = read_csv("out.csv")
    assert_allclose(found["x1"][:-1], x[np.round(found["time"][:-1]).astype(int)], atol=1e-9)
    assert "determine every state" in cli("check", "c.yaml", "log.csv")


def test_a_checkpoint_keeps_the_time_between_steps(tmp_path):
    running = counter()
    for t in 0.3 * np.arange(20):
        running.save(tmp_path / "saved")
        (restarted := counter()).load(tmp_path / "saved")
        assert restarted.step(t, None, [1]).x == running.step(t, None, [1]).x
