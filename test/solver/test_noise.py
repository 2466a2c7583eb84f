"""Noise as it is in the world: through the dynamics, on inputs, correlated, and clipped."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import expm

from benchmarks.posteriors import carried_noise, std_error
from mhe_ros import Estimator, Model, linear_model
from support.linear import run, values
from support.systems import oven, simulated


@pytest.mark.parametrize("method", ["rti", "ekf"])
@pytest.mark.parametrize("interval", [0.1, 1, 4])
def test_stds_are_those_of_the_exactly_discretised_filter(interval, method):
    assert std_error(interval, method=method) < 0.03


def test_additive_noise_is_too_wide_at_long_intervals():
    assert std_error(4, process_noise="additive") > 1


def cart(is_dae=False, on_state=0.0, **signal):
    m = Model("cart")
    x, v, push = m.state("x"), m.state("v"), m.input("push")
    if is_dae:
        force = m.algebraic("force")
        m.equation(2 * force - 2 * push)
    m.ode(x, v)
    m.ode(v, (force if is_dae else push) - 0.5 * v)
    m.output("position", x)
    m.output("felt", push + 0 * x)
    config = {
        "period": 1,
        "states": {"x": {"initial": 0, "std": 0}, "v": {"initial": 0, "std": 0, "noise": on_state}},
        "inputs": {"push": signal},
        "measurements": {"position": {"std": 1}, "felt": {"std": 1}},
    }
    return Estimator(m, config)


@settings(max_examples=10)
@given(st.lists(st.floats(0.01, 1.99), max_size=8), st.booleans(), st.booleans())
def test_the_band_does_not_depend_on_how_time_is_cut(cuts, is_dae, by_samples):
    jacobian = np.array([[0, 1], [0, -0.5]])
    expected = carried_noise(jacobian, np.diag([0, 0.09]), 2)
    for estimator in (cart(is_dae, on_state=0.3), cart(is_dae, noise=0.3)):
        estimator.step(0, None)
        for t in sorted(set(cuts)):
            estimator.step(t, None, t) if by_samples else estimator.set_input(t, t)
        assert_allclose(estimator.step(2, None).covariance, expected, rtol=2e-3)


def test_an_inputs_noise_is_per_step_in_a_discrete_model():
    config = {
        "states": {"x1": {"initial": 0, "std": 0}},
        "inputs": {"u1": {"noise": 0.5}},
        "measurements": {"y1": {"std": 1}},
    }
    estimator = Estimator(linear_model(A=1, B=3, C=1), config)
    assert run(estimator, [None] * 5)[-1].std("x1") == pytest.approx(3 * 0.5 * 2)


@pytest.mark.parametrize(
    "hold, start, slope, felt", [("after", 1, 0, 1), ("before", 3, 0, 3), ("linear", 1, 2, 3)]
)
def test_when_an_input_acts(hold, start, slope, felt):
    estimator = cart(hold=hold)
    estimator.set_input(0, 1.0)
    estimator.step(0, None)
    estimator.set_input(1, 3.0)
    estimate = estimator.step(1, {"felt": 0.0})
    whole = np.array([[0, 1, 0, 0], [0, -0.5, 1, 0], [0, 0, 0, 1], [0, 0, 0, 0]])
    assert_allclose(estimate.x, (expm(whole) @ [0, 0, start, slope])[:2], rtol=2e-3)
    assert estimate.innovation[1] == pytest.approx(-felt)


def walk(noise=0.0, **sensor):
    return linear_model(A=1, C=1), {
        "period": 1,
        "states": {"x1": {"initial": 0, "std": 3, "noise": noise}},
        "measurements": {"y1": {"std": 1} | sensor},
    }


def test_correlated_errors_get_an_honest_band():
    model, config = walk(0.03, correlation_time=5)
    truth, y, _ = simulated(model, config, 20_000)
    assert np.corrcoef((y - truth)[1:, 0], (y - truth)[:-1, 0])[0, 1] == pytest.approx(
        0.82, abs=0.02
    )
    shares = []
    for configured in (config, walk(0.03)[1]):
        estimates = run(Estimator(model, configured), y)
        stds = np.array([e.stds for e in estimates])
        shares.append(np.mean(np.abs(values(estimates) - truth) < 1.96 * stds))
        if configured is config:
            assert np.mean([e.status == "ok" for e in estimates]) >= 0.998
    assert 0.9 < shares[0] < 0.99 and shares[1] < 0.8


@pytest.mark.parametrize("limits, reading", [([None, 2], 2), ([-1, None], -5), ([-9, -2], -2)])
def test_a_saturated_reading_gives_the_moments_of_the_exact_posterior(limits, reading):
    grid, is_high = np.linspace(-30, 30, 20_001), reading == limits[1]
    likelihood = stats.norm.cdf(grid - limits[1] if is_high else limits[0] - grid)
    weights = stats.norm.pdf(grid / 3) * likelihood
    mean = np.average(grid, weights=weights)
    std = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    estimate = Estimator(*walk(saturates=limits)).step(0, reading)
    assert_allclose([estimate["x1"], estimate.std("x1")], [mean, std], rtol=1e-4)


def test_a_long_saturation_teaches_nothing_wrong():
    m, config = oven(0.02, std=0.2, saturates=[None, 60])
    truth, y, u = simulated(m, config, 600, inputs={"power": (20, 90)}, start={"gain": 1.3})
    estimates = run(Estimator(m, config), y, u)
    assert np.mean(y == 60) > 0.3 and {e.status for e in estimates} == {"ok"}
    assert (np.abs(values(estimates) - truth) < 4 * np.array([e.stds for e in estimates])).all()
