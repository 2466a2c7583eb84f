"""No reading, input or failure of the model gives a NaN, or does lasting harm."""

import casadi as ca
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mhe_ros import Estimator, Model, linear_model
from support.linear import run, values
from support.systems import oscillator, running_tank, tank

ABSURD = [np.inf, -np.inf, 1e308, -1e308, 1e99, -1e30, 1e6, -1e3]
SETTINGS = [
    *({"method": m} for m in ("rti", "converged", "one_step_ahead", "ekf")),
    *({"arrival": a} for a in ("filter", "smoothing", "steady_state", "fixed", "propagated")),
]


def is_finite(estimate):
    return all(
        np.isfinite(part).all() for part in (estimate.values, estimate.stds, estimate.covariance)
    )


@pytest.mark.parametrize("where", ["reading", "input"])
@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_one_absurd_sample_is_forgotten_within_a_few_windows(settings, where):
    clean, samples = running_tank(**settings)
    expected = [clean.step(*sample) for sample in samples[:50]][-1]
    for value in ABSURD:
        estimator, _ = running_tank(**settings)
        t, y, u = samples[0]
        spoilt = (t, [value], u) if where == "reading" else (t, y, [value])
        estimates = [estimator.step(*sample) for sample in [spoilt, *samples[1:50]]]
        assert all(map(is_finite, estimates)), value
        assert where == "input" or estimates[0].status != "ok"
        assert estimates[-1].status == "ok", value
        assert estimates[-1].values == pytest.approx(expected.values, abs=0.02), value


def test_an_absurd_first_sample():
    estimator, (_, samples) = Estimator(*tank()), running_tank()
    assert estimator.step(0, 1e12).status == "gated: gauge"
    assert [estimator.step(*sample) for sample in samples][-1]["valve"] == pytest.approx(
        0.2, abs=0.01
    )


def test_a_gate_lets_a_real_jump_through():
    config = {
        "horizon": 10,
        "states": {"x1": {"initial": 0, "std": 1, "noise": 0.05}},
        "measurements": {"y1": {"std": 0.1, "gate": 4}},
    }
    estimates = run(Estimator(linear_model(A=1, C=1), config), [0] * 20 + [9] + [0] * 9 + [5] * 25)
    assert estimates[20].status == "gated: y1" and estimates[21]["x1"] == 0
    assert "jump" in estimates[34].status
    assert estimates[-1]["x1"] == pytest.approx(5, abs=0.02) and estimates[-1].status == "ok"


def scalar(rate, output=lambda x: x, **settings):
    m = Model("scalar")
    x = m.state("x")
    m.ode(x, rate(x))
    m.output("y", output(x))
    config = {"period": 1, "horizon": 5, "states": {"x": {"initial": 1, "std": 1, "noise": 0.3}}}
    return Estimator(m, config | {"measurements": {"y": {"std": 0.1}}} | settings)


@pytest.mark.parametrize("settings", [*SETTINGS, {"integrator": "radau"}], ids=str)
@pytest.mark.parametrize(
    "rate", [lambda x: -0.1 * ca.sqrt(x), lambda x: 0.01 * ca.exp(x**2)], ids=["root", "escape"]
)
def test_a_model_that_fails_is_reported_and_recovers(rate, settings):
    estimates = run(scalar(rate, **settings), [1.0] * 8 + [-9.0] * 8 + [1.0] * 30)
    assert all(map(is_finite, estimates))
    assert any(e.status != "ok" for e in estimates[8:16])
    assert estimates[-1].status == "ok" and estimates[-1]["x"] == pytest.approx(1, abs=0.1)


def test_a_singular_jacobian_on_the_way():
    m = Model("fold")
    x, z = m.state("x"), m.algebraic("z")
    m.ode(x, -0.2 + 0 * z)
    m.equation(z**2 - x)
    m.output("y", x)
    config = {
        "period": 1,
        "states": {"x": {"initial": 1, "std": 1, "noise": 0.3}},
        "algebraics": {"z": {"initial": 1}},
    }
    estimates = run(
        Estimator(m, config | {"horizon": 4, "measurements": {"y": {"std": 0.01}}}),
        [1, 0.5, 0, -0.5] + [4] * 25,
    )
    assert all(map(is_finite, estimates)) and "model_failed" in estimates[3].status
    assert estimates[-1].status == "ok" and abs(estimates[-1]["z"]) == pytest.approx(2, abs=0.01)


def test_an_unstable_model_without_readings_stays_finite():
    estimates = run(scalar(lambda x: 2 * x), [1.0] + [None] * 400 + [1.0] * 40)
    assert all(map(is_finite, estimates)) and estimates[-1]["x"] == pytest.approx(1, abs=1)


def test_a_gap_too_long_to_integrate_restarts():
    estimator, _ = running_tank()
    estimate = estimator.step(1e12, 3.0)
    assert estimate.status == "restarted" and estimate["level"] == pytest.approx(3, abs=0.01)


NUMBERS = st.one_of(st.floats(-2, 2), st.floats(-2, 2), st.floats(), st.sampled_from(ABSURD))
CALLS = st.tuples(
    st.sampled_from(["step", "step", "insert", "set_input"]), st.floats(1e-9, 3), NUMBERS, NUMBERS
)


@pytest.mark.filterwarnings("error")
@given(st.sampled_from(SETTINGS), st.booleans(), st.lists(CALLS, max_size=30))
def test_any_sequence_of_calls_gives_finite_estimates(settings, is_dae, calls):
    model, config = oscillator(is_dae, horizon=3, **settings)
    config["parameters"]["damping"] |= {"min": 0, "noise": 0.01}
    estimator, t = Estimator(model, config), 0.0
    estimator.step(t, None)
    for call, gap, first, second in calls:
        if call == "set_input":
            estimator.set_input(t + gap - 1, [first])
            continue
        t += gap * (call == "step")
        estimate = (
            estimator.step(t, [first, second])
            if call == "step"
            else estimator.insert(t - gap, [first, second])
        )
        assert estimate is None or (
            is_finite(estimate) and (estimate["damping"] >= 0 or "relaxed" in estimate.status)
        )
    assert np.isfinite(values([estimator.step(t + 1, None)])).all()


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
def test_an_infinite_input_shows_in_the_status(settings):
    model, config = tank()
    estimator = Estimator(model, config | settings)
    statuses = [estimator.step(k, [1.0], [u]).status for k, u in enumerate([0.2, 0.2, np.inf, 0.2])]
    assert statuses == ["ok", "ok", "invalid_input", "ok"]
