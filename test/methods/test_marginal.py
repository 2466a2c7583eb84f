"""Parameters come out as the exact posterior has them, or keep their band."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from benchmarks.posteriors import PROBLEMS
from mhe_ros import Estimator, Model
from mhe_ros.config.parse import parse_config
from mhe_ros.estimator.estimator import inside_of
from mhe_ros.smoothing.archive import ArchivingEstimator
from mhe_ros.smoothing.smoother import smooth
from support.linear import run
from support.systems import simulated

METHODS = ["rti", "converged", "one_step_ahead"]


@pytest.mark.parametrize("name", PROBLEMS)
def test_against_the_exact_posterior(name):
    problem = PROBLEMS[name]
    runs = problem.simulate(12, 1000, seed=1)
    (exact, spread), (values, stds, fine) = problem.exact(runs), problem.estimates(runs, starts=1)
    assert np.sqrt(np.mean(((values - exact) / spread) ** 2)) < 0.5
    assert 0.9 < np.mean(stds / spread) < 1.2 and fine >= 0.998


def lag(kind="plain", **settings):
    """x⁺ = p x + w and y = x + v, written in several ways."""
    m = Model("lag")
    x, p = m.state("x"), m.parameter("p")
    config = {
        "horizon": 10,
        "starts": 1,
        "states": {"x": {"initial": 0, "std": 1, "noise": 0.3}},
        "parameters": {"p": {"initial": 0.5, "std": 0.3}},
        "measurements": {"y": {"std": 0.3}},
    }
    following = p * x
    if kind == "dae":
        following = m.algebraic("z")
        m.equation(following - p * x)
    if kind == "disturbance":
        following += m.disturbance("w")
        config["states"]["x"]["noise"], config["disturbances"] = 0, {"w": {"std": 0.3}}
    if kind == "bounds":
        config["states"]["x"] |= {"min": -1.1, "max": 1.1}
    if kind in ("huber", "cauchy"):
        config["measurements"]["y"]["loss"] = kind
    m.next(x, following)
    m.output("y", x)
    return m, config | settings


@pytest.fixture(scope="module")
def lag_run():
    runs = PROBLEMS["lag"].simulate(1, 800, seed=2)
    return runs.readings[0], *(part[0] for part in PROBLEMS["lag"].exact(runs))


@pytest.mark.parametrize(
    "kind, method",
    [(k, "rti") for k in ("dae", "disturbance", "bounds", "huber", "cauchy")]
    + [("plain", m) for m in METHODS[1:]],
)
def test_every_kind_of_problem_is_corrected(kind, method, lag_run):
    y, exact, std = lag_run
    assert run(Estimator(*lag(kind, method=method)), y)[-1]["p"] == pytest.approx(exact, abs=std)


def test_the_papers_update_is_not(lag_run):
    y, exact, std = lag_run
    assert run(Estimator(*lag(arrival="qr")), y)[-1]["p"] > exact + 3 * std


def test_late_readings_are_corrected_too(lag_run):
    (y, exact, std), estimator = lag_run, Estimator(*lag())
    for k in range(len(y)):
        estimate = estimator.step(k, None if k % 2 else y[k])
        if k > 3 and k % 2 == 0:
            estimate = estimator.insert(k - 3, y[k - 3])
    assert estimate["p"] == pytest.approx(exact, abs=std)


@pytest.mark.parametrize("drift", [0, 1e-3])
def test_smoothing_is_corrected_too(lag_run, drift):
    (y, exact, std), (model, config) = lag_run, lag()
    config["parameters"]["p"]["noise"] = drift
    estimator = ArchivingEstimator(model, config)
    filtered = run(estimator, y)
    smoothed = list(smooth(parse_config(config, model), *estimator.take_segments()))
    assert_allclose([e["p"] for e in smoothed], exact, atol=std)
    assert_allclose([e.std("p") for e in smoothed], std, rtol=0.25)
    assert_allclose(smoothed[-1].stds, filtered[-1].stds, rtol=0.02)
    assert smoothed[400].std("x") < 0.97 * filtered[400].std("x")


def test_sensors_that_are_correlated_with_each_other():
    """Noise that two sensors share is the same problem as a state with no memory."""

    def estimate(is_state):
        m = Model("shared")
        x, common = m.state("x"), m.state("common") if is_state else 0
        m.next(x, 0.9 * x)
        states = {"x": {"initial": 0, "std": 1, "noise": 0.2}}
        if is_state:
            m.next(common, 0)
            states["common"] = {"initial": 0, "std": 0.3, "noise": 0.3}
        m.output("a", m.parameter("p") * x + common)
        m.output("b", x + common)
        covariance = 0.04 * np.eye(2) + 0.09 * (not is_state)
        config = {
            "starts": 1,
            "states": states,
            "parameters": {"p": {"initial": 1.8, "std": 0.3}},
            "measurements": {"a": {}, "b": {}},
            "covariances": {"measurement": covariance.tolist()},
        }
        return m, config

    _, y, _ = simulated(*estimate(True), 600, start={"p": 2})
    one, other = (run(Estimator(*estimate(is_state)), y)[-1] for is_state in (True, False))
    assert one["p"] == pytest.approx(other["p"], abs=0.05 * one.std("p"))


def odometer(**settings):
    m = Model("odometer")
    rate = m.state("rate")
    m.ode(rate, 0)
    m.output("wheels", m.parameter("scale") * rate)
    m.output("gyro", rate)
    return m, {
        "period": 0.05,
        "horizon": 10,
        "states": {"rate": {"initial": 0, "std": 1, "noise": 0.5}},
        "parameters": {"scale": {"initial": 1, "std": 0.2}},
        "measurements": {"wheels": {"std": 0.1}, "gyro": {"std": 0.01}},
    } | settings


@pytest.mark.parametrize("method, in_turns", [("rti", True), *((m, False) for m in METHODS)])
def test_a_parameter_is_held_at_rest_and_learned_in_motion(method, in_turns):
    rate = np.concatenate([np.zeros(300), np.sin(np.arange(189) / 20), np.zeros(300)])
    y = np.random.default_rng(0).normal(np.outer(rate, [1.3, 1]), [0.1, 0.01])
    if in_turns:
        y[::2, 0] = y[1::2, 1] = np.nan
    estimator, held, estimates = Estimator(*odometer(method=method)), [], []
    for k, reading in enumerate(y):
        estimates.append(estimator.step(0.05 * k, reading))
        held.append(estimator.diagnostics().held)
    assert set(held[60:300] + held[620:]) == {("scale",)} and set(held[320:480]) == {()}
    assert (
        estimates[299]["scale"] == pytest.approx(1, abs=0.1) and estimates[299].std("scale") > 0.18
    )
    last = estimates[-1]
    assert (
        last["scale"] == pytest.approx(1.3, abs=3 * last.std("scale")) and last.std("scale") < 0.03
    )
    assert not any("inconsistent" in e.status for e in estimates)


def test_looking_inside_changes_nothing():
    y = np.random.default_rng(0).normal(0, [0.1, 0.01], (60, 2))
    watched, alone = Estimator(*odometer()), Estimator(*odometer())
    for k, reading in enumerate(y):
        assert (
            watched.step(0.05 * k, reading).values == alone.step(0.05 * k, reading).values
        ).all()
        watched.diagnostics()


def test_a_parameter_of_an_idle_input_is_named_as_held():
    m = Model("idle")
    x = m.state("x")
    m.next(x, 0.5 * x + m.parameter("b") * m.input("u"))
    m.output("y", x)
    _, config = lag(parameters={"b": {"initial": 1, "std": 1}})
    estimator = Estimator(m, config)
    run(estimator, np.zeros(20), np.zeros(20))
    assert estimator.diagnostics().held == ("b",)
    assert estimator.step(20, 2.0, 1.0)["b"] > 1.7 and estimator.diagnostics().held == ()


def product(form):
    """Only a combination of a and b acts. Returns the model, and the std that both keep."""
    m = Model(form)
    x, u, a, b = m.state("x"), m.input("u"), m.parameter("a"), m.parameter("b")
    rate, output = {
        "product": (a * b * u - x, x),
        "ratio": (u - a / b * x, x),
        "through the state": (a * u - x, b * x),
        "nonlinear": (a * u - x - 0.2 * ca.tanh(b * x) * x, b * x),
    }[form]
    m.ode(x, rate)
    m.output("y", output)
    return m, {
        "period": 0.5,
        "horizon": 8,
        "states": {"x": {"initial": 0, "std": 0, "noise": 0.02}},
        "parameters": {name: {"initial": 2, "std": 0.6} for name in "ab"},
        "measurements": {"y": {"std": 0.03}},
    }


@settings(max_examples=12)
@given(
    st.sampled_from(["product", "ratio", "through the state", "nonlinear"]),
    st.sampled_from(METHODS[:2]),
    st.integers(0, 100),
)
def test_a_combination_that_cannot_be_identified_keeps_its_band(form, method, seed):
    model, config = product(form)
    truth, y, u = simulated(model, config, 300, seed, start={"a": 2.3, "b": 1.9})
    estimates = run(Estimator(model, config | {"method": method}), y, u, 0.5)
    assert_allclose(estimates[-1].stds[1:], 0.6 / 2**0.5, rtol=0.2)
    assert (np.abs(estimates[-1].values - truth[-1]) < 3 * estimates[-1].stds).all()
    a, b = estimates[-1].p
    assert (a / b * 1.9 / 2.3 if form == "ratio" else a * b / 1.9 / 2.3) == pytest.approx(
        1, abs=0.03
    )
    assert {e.status for e in estimates[20:]} == {"ok"}


@pytest.mark.parametrize("method", ["rti", "converged"])
def test_a_horizon_that_is_limited_now_and_then_keeps_the_posterior(lag_run, method):
    (readings, exact, spread), sizes = lag_run, set()
    estimator = Estimator(*lag(method=method))
    for k, y in enumerate(readings):
        if k % 100 in (30, 70):
            assert inside_of(estimator).limit_horizon(2 if k % 100 == 30 else None)
        estimate = estimator.step(k, y)
        sizes |= {(k % 100, len(estimator.window().t))} if k % 100 in (30, 69, 99) else set()
    assert sizes == {(30, 3), (69, 3), (99, 11)}
    assert abs(estimate["p"] - exact) < 0.5 * spread and 0.9 < estimate.std("p") / spread < 1.2


def test_the_horizon_of_another_arrival_cost_is_not_limited():
    assert not inside_of(Estimator(*lag(arrival="qr"))).limit_horizon(2)
