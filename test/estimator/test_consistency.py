"""An estimate is right, or its status says that it is not."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.posteriors import shifted_sensor
from mhe_ros import Estimator, Model, linear_model
from mhe_ros.config.parse import parse_config
from mhe_ros.smoothing.archive import ArchivingEstimator
from mhe_ros.smoothing.smoother import smooth
from support.linear import run, values
from support.systems import oscillator, oven, simulated, tank

METHODS = ["rti", "converged", "one_step_ahead"]


@pytest.mark.parametrize(
    "noise, method", [(0.01, "rti"), (100, "rti"), *((1, m) for m in [*METHODS, "ekf"])]
)
def test_a_shifted_sensor_is_named_for_as_long_as_it_is_off(noise, method):
    statuses = shifted_sensor(noise, seed=0, method=method, horizon=4)
    # With little process noise, the estimate is still off long after the shift.
    assert set(statuses[:200]) == {"ok"} and (set(statuses[760:]) == {"ok"}) == (noise >= 1)
    assert all(s.startswith("inconsistent: ") and "y2" in s for s in statuses[250:700])


@pytest.mark.parametrize("system", [tank, oscillator])
def test_data_from_the_model_are_ok(system):
    model, config = system()
    _, y, u = simulated(model, config, 3000)
    estimates = run(Estimator(model, config), y, u, config["period"])
    assert np.mean([e.status == "ok" for e in estimates]) >= 0.998


def constant(output=lambda x: x, **settings):
    m = Model("constant")
    x = m.state("x")
    m.next(x, x)
    m.output("y", output(x))
    return m, {
        "horizon": 10,
        "states": {"x": {"initial": 0, "std": 1, "noise": 1e-3}},
        "measurements": {"y": {"std": 0.05}},
    } | settings


def kidnapping():
    return np.random.default_rng(0).normal([0] * 100 + [8] * 100, 0.05)


@pytest.mark.parametrize("method", METHODS)
def test_it_recovers_when_the_readings_are_right(method):
    estimates = run(Estimator(*constant(method=method)), kidnapping())
    assert sum("recovered" in e.status for e in estimates) == 1
    assert all(abs(e["x"] - 8) < 4 * e.std("x") or e.status != "ok" for e in estimates[100:])
    assert_allclose(values(estimates[140:]), 8, atol=0.05)
    assert estimates[-1].status == "ok"


def test_without_safeguards_it_only_says_so():
    last = run(Estimator(*constant(safeguards=False)), kidnapping())[-1]
    assert last["x"] < 7.5 and last.status == "inconsistent: y"


def test_noise_levels_that_are_too_low_replace_nothing():
    estimates = run(Estimator(*constant()), np.random.default_rng(0).normal(0, 0.5, 600))
    assert {e.status for e in estimates[20:]} == {"inconsistent: y"}


def test_a_smoothed_path_that_does_not_fit_says_so():
    model, config = constant()
    estimator = ArchivingEstimator(model, config)
    run(estimator, kidnapping())
    smoothed = list(smooth(parse_config(config, model), *estimator.take_segments()))
    assert [e.t for e in smoothed] == list(range(200))
    assert {e.status for e in smoothed[50:150]} == {"inconsistent: y"}


def test_a_parameter_that_a_covered_sensor_spoilt_is_learned_again():
    m, config = oven(0.005, std=0.1)
    truth, y, u = simulated(m, config, 600, inputs={"power": (20, 90)}, start={"gain": 1.3})
    y[60:250] += truth[60, 0] - truth[60:250, :1]
    last = run(Estimator(m, config), y, u)[-1]
    assert last.status == "ok" and (np.abs(last.values - truth[-1]) < 4 * last.stds).all()


def test_an_output_that_has_gone_flat_does_not_lock_the_estimate_out():
    estimator = Estimator(*constant(lambda x: ca.fmin(x, 1)))
    y = np.random.default_rng(0).normal(0.4, 0.05, 120)
    estimator.step(-1, None)
    estimator.set_state({"x": 6}, {"x": 0.1})
    last = run(estimator, y)[-1]
    assert last["x"] == pytest.approx(0.4, abs=0.03) and last.status == "ok"


@pytest.mark.parametrize("method", [*METHODS, "ekf"])
def test_outputs_and_stages_stay_within_the_bounds(method):
    m = Model("draining")
    level = m.state("level")
    m.ode(level, -0.3 * ca.sqrt(level) - 0.01)
    m.output("y", ca.log(level + 0.01))
    config = {
        "period": 1,
        "method": method,
        "states": {"level": {"initial": 1, "std": 0.1, "noise": 0.05, "min": 0}},
        "measurements": {"y": {"std": 0.1}},
    }
    truth = np.maximum(1 - 0.155 * np.arange(25), 0) ** 2
    estimates = run(Estimator(m, config), np.log(truth + 0.01))
    assert not any("model_failed" in e.status or "restarted" in e.status for e in estimates)
    assert_allclose(values(estimates)[:, 0], truth, atol=0.03)


def test_smoothing_a_table_at_a_bound():
    m = Model("store")
    fill = m.state("fill")
    m.ode(fill, m.input("flow"))
    m.output(
        "y", ca.interpolant("t", "linear", [[0, 0.3, 0.5, 0.9, 1]], [0, 1, 1.1, 1.7, 2.2])(fill)
    )
    config = {
        "period": 1,
        "states": {"fill": {"initial": 0.2, "std": 0.1, "noise": 1e-3, "min": 0, "max": 1}},
        "measurements": {"y": {"std": 0.02}},
    }
    truth, y, u = simulated(m, config, 700, inputs={"flow": (0.001, 0.004)})
    estimator = ArchivingEstimator(m, config)
    run(estimator, y, u)
    smoothed = list(smooth(parse_config(config, m), *estimator.take_segments()))
    assert np.mean(truth == 1) > 0.3 and {e.status for e in smoothed} == {"ok"}
    assert_allclose(values(smoothed), truth, atol=0.015)


def test_an_alarm_outlasts_a_checkpoint(tmp_path):
    model, (_, config) = linear_model(A=1, C=1), constant()
    config |= {"states": {"x1": config["states"]["x"]}, "measurements": {"y1": {"std": 0.05}}}
    first, second, y = Estimator(model, config), Estimator(model, config), kidnapping()
    run(first, y[:105])
    first.save(tmp_path / "saved")
    second.load(tmp_path / "saved")
    for k in range(105, 200):
        one, other = first.step(k, y[k]), second.step(k, y[k])
        assert one.status == other.status and (one.values == other.values).all()
