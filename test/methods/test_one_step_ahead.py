import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mhe_ros import Estimator, Model
from mhe_ros.integration import symbolic
from support.linear import run, values
from support.systems import oscillator, simulated

CASES = {
    "free": {},
    "dae": {"is_dae": True},
    "implicit": {"integrator": "implicit_euler"},
    "curved constraint": {"constraint": (lambda x, v: x**2 + 4 * v**2, 0.36)},
    "bound": {"parameters": {"damping": {"initial": 0.4, "std": 0.2, "min": 0.7}}},
    "robust": {
        "measurements": {
            "position": {"std": 0.05, "loss": "cauchy"},
            "load": {"std": 0.1, "loss": "huber"},
        }
    },
}


@pytest.mark.parametrize("case", CASES)
def test_the_gain_is_the_derivative_of_the_optimum(case):
    _, y, u = simulated(*oscillator(), 7, seed=3)

    def after(method, reading):
        settings = {"method": method, "arrival": "qr", "tolerance": 1e-10}
        estimator = Estimator(*oscillator(**settings, **CASES[case]))
        run(estimator, y[:6], u, 0.3)
        estimate = estimator.step(1.8, reading, u[6])
        assert estimate.status == ("predicted" if reading is None else "ok")
        return np.append(estimator.window().x, estimate.p), estimate, estimator

    _, ahead, estimator = after("one_step_ahead", None)
    assert bool(estimator.diagnostics().active) == (case in ("bound", "curved constraint"))
    x, v = ahead.x
    predicted = np.array([x + 0.1 * v**2, ahead["force"] if case == "dae" else x + 0.3 * x**3])
    for change in 1e-4 * np.eye(2):
        gain, derivative = (
            (after(method, predicted + change)[0] - after(method, predicted - change)[0]) / 2e-4
            for method in ("one_step_ahead", "converged")
        )
        assert_allclose(gain, derivative, atol=2e-6)


def curved(**settings):
    m = Model("curved")
    x = m.state("x")
    m.next(x, x)
    m.output("cube", x**3)
    m.output("square", x**2)
    config = {
        "method": "one_step_ahead",
        "states": {"x": {"initial": 1.0, "std": 1.0, "noise": 0.5}},
        "measurements": {"cube": {"std": 0.1}, "square": {"std": 0.1}},
    }
    return Estimator(m, config | settings)


def test_an_update_that_raises_the_cost_is_rejected():
    estimator = curved()
    estimator.step(0, {"cube": 1.0})
    estimate = estimator.step(1, {"cube": 12.0})
    assert estimate.status == "update_rejected: cost" and estimate["x"] == pytest.approx(1.0)
    recovered = estimator.step(2, {"cube": 12.0})
    assert recovered.status == "ok" and recovered["x"] == pytest.approx(12 ** (1 / 3), abs=1e-3)


def test_the_stricter_test_rejects_more():
    statuses = []
    for settings in ({}, {"nu": 1.0}):
        estimator = curved(**settings)
        estimator.step(0, {"cube": 1.0})
        statuses.append(estimator.step(1, {"cube": 2.0}).status)
    assert statuses == ["ok", "update_rejected: cost"]


def test_at_a_stationary_point_that_is_no_minimum_there_is_no_update():
    estimator = curved(starts=1, states={"x": {"initial": 0.0, "std": 1.0, "noise": 0.5}})
    estimator.step(0, {"square": 1.0})
    estimate = estimator.step(1, {"square": 1.0})
    assert estimate.status == "update_rejected: second_order; inconsistent: square"
    assert estimate["x"] == 0


def test_the_update_is_projected_onto_the_constraints():
    estimator = curved(states={"x": {"initial": 1.0, "std": 1.0, "noise": 0.5, "max": 1.1}})
    estimator.step(0, {"cube": 1.0})
    estimate = estimator.step(1, {"cube": 2.0})
    assert estimate.status == "ok" and 1.1 - 1e-9 < estimate["x"] <= 1.1


def test_an_update_that_cannot_be_projected_is_rejected():
    m = Model("narrow")
    x = m.state("x")
    m.next(x, x)
    m.output("y", x)
    m.constraint("steep", ca.exp(10 * x), max=np.e**10)
    config = {
        "states": {"x": {"initial": 0, "std": 1, "noise": 5}},
        "measurements": {"y": {"std": 0.1}},
    }
    estimator = Estimator(m, config | {"method": "one_step_ahead"})
    estimator.step(0, 0.0)
    estimate = estimator.step(1, 4.0)
    assert estimate.status == "update_rejected: infeasible" and estimate["x"] == 0


def test_the_prior_comes_from_the_optimal_or_the_updated_estimate():
    _, y, u = simulated(*oscillator(), 9)
    for prior_update in ("optimal", "updated"):
        settings = {"arrival": "fixed", "horizon": 3, "prior_update": prior_update}
        estimator = Estimator(*oscillator(method="one_step_ahead", **settings))
        run(estimator, y[:7], u, 0.3)
        estimator.prepare(2.1, u[7])
        optimal = estimator.window().x[1]
        estimator.estimate(y[7])
        updated = estimator.window().x[1]
        estimator.step(2.4, y[8], u[8])
        assert np.abs(optimal - updated).max() > 1e-3
        expected = optimal if prior_update == "optimal" else updated
        assert_allclose(estimator.diagnostics().prior_mean[:2], expected)


def test_it_stays_near_the_converged_estimator_under_active_bounds():
    _, y, u = simulated(*oscillator(), 80)
    found = []
    for method in ("converged", "one_step_ahead"):
        model, config = oscillator(method=method, horizon=6)
        config["states"]["v"] |= {"min": -0.2, "max": 0.2}
        found.append(values(run(Estimator(model, config), y, u, 0.3)))
    assert np.abs(found[1][:, 1]).max() == 0.2
    assert np.sqrt(np.mean((found[0] - found[1]) ** 2)) < 0.01


@pytest.mark.parametrize("is_dae", [False, True])
def test_the_hessian_of_a_long_gap_is_that_of_its_unrolled_steps(is_dae, monkeypatch):
    _, y, u = simulated(*oscillator(), 5, seed=3)

    def after_a_gap():
        estimator = Estimator(*oscillator(is_dae, method="one_step_ahead"))
        times = [0, 0.3, 11, 11.3, 11.6]
        return [estimator.step(t, y[k], u[k]).values for k, t in enumerate(times)]

    looped = after_a_gap()
    monkeypatch.setattr(symbolic, "_MOST_UNROLLED", 1000)
    assert_allclose(looped, after_a_gap(), atol=1e-9)
