"""The public calls."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mhe_ros import ConfigError, DataError, Estimator, Model, linear_model, to_dataframe
from support.linear import run, values
from support.systems import oscillator, running_tank, simulated, tank

METHODS = ["rti", "converged", "one_step_ahead", "full_information", "ekf"]


def rest_of(estimator, samples):
    return values([estimator.step(*sample) for sample in samples[:15]])


@pytest.mark.parametrize("method", METHODS)
def test_the_result_does_not_depend_on_what_was_prepared(method):
    _, y, u = simulated(*tank(), 30)
    expected = values(run(Estimator(*tank(method=method)), y, u))
    estimator, found = Estimator(*tank(method=method)), []
    for k in range(30):
        if k % 3 == 0:
            estimator.prepare(k + 0.4, [5.0])
            estimator.predict(k + 2)
            found.append(estimator.estimate({"gauge": y[k, 0]}, t=k, u={"inflow": u[k, 0]}))
        else:
            for _ in range(k % 3):
                estimator.prepare(k, u[k])
                estimator.diagnostics()
            found.append(estimator.estimate(y[k]))
    assert_array_equal(values(found), expected)


def test_an_estimate_never_changes():
    estimator, samples = running_tank()
    estimate = estimator.step(*samples[0])
    before = estimate.values.copy(), estimate.covariance.copy()
    rest_of(estimator, samples[1:])
    assert_array_equal(estimate.values, before[0])
    assert_array_equal(estimate.covariance, before[1])
    with pytest.raises(ValueError, match="read-only"):
        estimate.x[0] = 1
    assert (estimate.t, estimate.names, estimate.z.size) == (30, ("level", "valve"), 0)
    assert estimate.std("valve") == pytest.approx(estimate.covariance[1, 1] ** 0.5)
    with pytest.raises(KeyError, match="did you mean 'level'"):
        estimate["levl"]


@pytest.mark.parametrize("nothing", [None, {}, [None], [np.nan], {"gauge": None}])
def test_ways_to_say_not_measured(nothing):
    estimator, _ = running_tank()
    predicted = estimator.predict(31)
    estimate = estimator.step(31, nothing)
    assert estimate.status == "predicted"
    assert_array_equal(estimate.values, predicted.values)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda e: e.step(29, [1.0]), "not after the last"),
        (lambda e: e.step(np.nan, [1.0]), "finite number"),
        (lambda e: e.step(1e308, [1.0]), "finite number"),
        (lambda e: e.step(30, [1.0, 2.0]), "has 2 values, and needs 1: gauge"),
        (lambda e: e.step(30, {"guage": 1.0}), "did you mean 'gauge'"),
        (lambda e: e.step(30, ["high"]), "must be a number"),
        (lambda e: e.step(30, [1.0], {"inflw": 9}), "did you mean 'inflow'"),
        (lambda e: e.step(30, [1.0], [9.0], std=[1, 2]), "std has 2 values"),
        (lambda e: e.estimate([1.0]), "needs a time"),
        (lambda e: e.insert(40, [1.0]), "not late"),
        (lambda e: e.set_input(np.inf, [1.0]), "finite number"),
        (lambda e: e.set_state({"level": np.inf}), "finite value"),
        (lambda e: e.set_noise({"states.level.noise": 1, "measurements.gauge.std": -1}), "from 0"),
    ],
)
def test_a_call_that_raises_leaves_the_estimator_as_it_was(call, message):
    (estimator, samples), (untouched, _) = running_tank(), running_tank()
    with pytest.raises((DataError, ConfigError), match=message):
        call(estimator)
    without_inputs = [sample[:2] for sample in samples]
    assert_array_equal(rest_of(estimator, without_inputs), rest_of(untouched, without_inputs))


def integrator(**state):
    config = {
        "period": 1,
        "states": {"x1": {"initial": 0, "std": 0, **state}},
        "measurements": {"y1": {"std": 1}},
    }
    return Estimator(linear_model(A=0, B=1, C=1, discrete=False), config)


def test_inputs_act_from_their_stamps_on_even_when_they_come_late():
    estimator = integrator()
    estimator.set_input(-1, [1.0])
    estimator.set_input(0.25, [2.0])
    estimator.set_input(1.5, [0.0])
    assert [estimator.step(t, None)["x1"] for t in (0, 1, 2)] == pytest.approx([1, 2.75, 3.75])
    estimator.set_input(0.5, [4.0])
    assert estimator.step(3, None)["x1"] == pytest.approx(1 + 0.25 + 0.5 + 4)


def test_outputs_see_the_input_that_acted_before_the_sample():
    model, config = oscillator(is_dae=True)
    estimator = Estimator(model, config)
    estimator.step(0, None, [0.0])
    estimator.set_input(0.3, [50.0])
    estimate = estimator.step(0.3, None, [1.0])
    x, force = estimate["x"], estimate["force"]
    assert force + 0.2 * force**3 == pytest.approx(x + 0.3 * x**3 + 0.1)


def test_set_state_and_reset():
    estimator, samples = running_tank()
    valve = estimator.step(*samples[0])["valve"]
    estimator.set_state({"level": 2.0}, std={"level": 0.01})
    estimate = estimator.step(30.000001, None)
    assert (estimate["level"], estimate.std("level"), estimate["valve"]) == pytest.approx(
        (2, 0.01, valve), rel=1e-3
    )
    estimator.reset()
    assert_array_equal(rest_of(estimator, samples), rest_of(Estimator(*tank()), samples))


def test_new_noise_levels_act_as_configured_ones():
    changed, (_, samples) = Estimator(*tank()), running_tank()
    changed.set_noise({"measurements.gauge.std": 0.1})
    configured = Estimator(*tank(measurements={"gauge": {"std": 0.1}}))
    assert changed.noise == configured.noise
    assert_array_equal(rest_of(changed, samples), rest_of(configured, samples))


@pytest.mark.parametrize("method", METHODS)
def test_angles_wrap_in_residuals_and_results(method):
    m = Model("wheel")
    angle, rate = m.state("angle", angle=True), m.state("rate")
    m.ode(angle, rate)
    m.ode(rate, 0)
    m.output("encoder", angle, angle=True)
    states = {
        "angle": {"initial": 3, "std": 0.1},
        "rate": {"initial": 0.9, "std": 0.2, "noise": 0.01},
    }
    estimator = Estimator(
        m, {"method": method, "states": states, "measurements": {"encoder": {"std": 0.01}}}
    )
    truth = np.angle(np.exp(1j * (3 + np.arange(40))))
    assert_allclose(
        values(run(estimator, truth % (2 * np.pi)))[3:],
        np.column_stack([truth, np.ones(40)])[3:],
        atol=1e-3,
    )
    assert np.abs(estimator.window().x[:, 0]).max() <= np.pi


def test_estimates_become_a_dataframe():
    pytest.importorskip("pandas")
    estimator, samples = running_tank()
    estimates = [estimator.step(*sample) for sample in samples[:3]]
    frame = to_dataframe(estimates)
    assert list(frame) == ["time", "level", "level_std", "valve", "valve_std", "status"]
    assert frame["valve_std"].tolist() == [e.std("valve") for e in estimates]
