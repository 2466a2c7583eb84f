"""On a linear system with inactive bounds, every exact method is the Kalman filter."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from mhe_ros import Estimator, Model, linear_model
from support.linear import System, kalman, run, values

WIDE = {"x1": {"min": -1e4, "max": 1e4}}


def assert_equal_to(estimates, means, covariances):
    assert_allclose(values(estimates), means, rtol=0, atol=1e-8)
    assert_allclose([e.covariance for e in estimates], covariances, rtol=0, atol=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_rti_long_after_the_window_slides(seed):
    system = System.random(seed, nx=1 + seed, ny=1 + seed % 3, nw=seed % 3)
    _, y, u = system.simulate(300, seed, missing=0.3)
    y[100:130] = np.nan
    estimates = run(system.estimator(WIDE, horizon=1 + 3 * seed), y, u)
    assert_equal_to(estimates, *system.kalman(y, u)[:2])
    assert estimates[110].status == "predicted"


@pytest.mark.parametrize("arrival", ["qr", "filter", "smoothing"])
@pytest.mark.parametrize("method", ["rti", "converged", "one_step_ahead"])
def test_methods_and_arrival_costs(method, arrival):
    system = System.random(1)
    _, y, u = system.simulate(60, missing=0.2)
    estimator = system.estimator(WIDE, method=method, arrival=arrival, horizon=5)
    means, covariances, smoothed, _ = system.kalman(y, u)
    assert_equal_to(run(estimator, y, u), means, covariances)
    assert_allclose(estimator.window().x, smoothed[-6:], atol=1e-8)
    assert_allclose(estimator.window().t, range(54, 60))


@pytest.mark.parametrize("method", ["ekf", "full_information"])
def test_methods_without_a_moving_window(method):
    system = System.random(1)
    _, y, u = system.simulate(40, missing=0.2)
    assert_equal_to(run(system.estimator(method=method), y, u), *system.kalman(y, u)[:2])


def test_steady_state_is_the_filter_that_starts_in_its_steady_state():
    system = System.random(1)
    _, y, u = system.simulate(80)
    R = np.diag(system.sensor**2)
    P = linalg.solve_discrete_are(system.A.T, system.C.T, system.Q, R)
    gain = P @ system.C.T @ np.linalg.inv(system.C @ P @ system.C.T + R)
    config = system.config(arrival="steady_state", horizon=4, covariances={"initial": P})
    model = linear_model(A=system.A, B=system.B, C=system.C, G=system.G)
    x = system.mean
    for k, estimate in enumerate(run(Estimator(model, config), y, u)):
        x = system.A @ x + system.B @ u[k] if k else x
        x = x + gain @ (y[k] - system.C @ x)
        assert_allclose(estimate.x, x, atol=1e-8)
    other_start = system.estimator(arrival="steady_state", horizon=4)
    run(other_start, y[:7], u)
    weight = other_start.diagnostics().prior_weight
    assert_allclose(np.linalg.inv(weight.T @ weight), P, atol=1e-8)


def test_zero_process_noise_throughout():
    system = System.random(3, nw=0)
    system.noise[:] = 0
    _, y, u = system.simulate(100)
    assert_equal_to(run(system.estimator(horizon=5), y, u), *system.kalman(y, u)[:2])


def test_correlated_noise_and_weights_that_change():
    system, random = System.random(1), np.random.default_rng(0)
    _, y, u = system.simulate(50, missing=0.2)
    root, correlation = 0.1 * random.normal(size=(4, 4)), np.array([[1, 0.7], [0.7, 1]])
    stds = random.uniform(0.1, 1, y.shape)
    matrices = {
        "process": root @ root.T,
        "measurement": correlation * np.outer(*[system.sensor] * 2),
    }
    estimator = system.estimator(horizon=6, covariances=matrices)
    estimates = [estimator.step(k, y[k], u[k], std=stds[k]) for k in range(50)]
    Q = system.Q - np.diag(system.noise**2) + root @ root.T
    R = correlation * stds[:, None] * stds[..., None]
    assert_equal_to(estimates, *system.kalman(y, u, Q, R)[:2])


@pytest.mark.parametrize("integrator", ["rk4", "radau"])
def test_uneven_times_gaps_and_a_constant_parameter(integrator):
    m, random = Model("cart"), np.random.default_rng(0)
    x, v, u, slope = m.state("x"), m.state("v"), m.input("u"), m.parameter("slope")
    m.ode(x, v)
    m.ode(v, u + slope)
    m.output("y", x)
    config = {
        "horizon": 5,
        "period": 0.1,
        "integrator": integrator,
        "states": {"x": {"initial": 0, "std": 1}, "v": {"initial": 1, "std": 2, "noise": 0.3}},
        "parameters": {"slope": {"initial": 0, "std": 0.5}},
        "measurements": {"y": {"std": 0.2}},
    }
    gaps = random.choice([0.01, 0.1, 0.13, 3.0], 99)
    times, y, inputs = np.cumsum([5, *gaps]), random.normal(size=(100, 1)), random.normal(size=100)
    steps = [
        (
            np.array([[1, h, h * h / 2], [0, 1, h], [0, 0, 1]]),
            given * np.array([h * h / 2, h, 0]),
            0.09 * np.array([[h**3 / 3, h * h / 2, 0], [h * h / 2, h, 0], [0, 0, 0]]),
        )
        for h, given in zip(gaps, inputs[1:], strict=True)
    ]
    expected = kalman(
        np.array([0, 1, 0]), np.diag([1, 4, 0.25]), steps, np.eye(1, 3), np.diag([0.04]), y
    )
    estimator = Estimator(m, config)
    assert_equal_to(
        [estimator.step(*sample) for sample in zip(times, y, inputs, strict=True)], *expected[:2]
    )


def test_a_discrete_model_steps_through_a_gap():
    system = System.random(1)
    _, y, u = system.simulate(40)
    y[10:17], u[10:17] = np.nan, u[17]
    estimator, kept = system.estimator(horizon=4, period=0.5), [*range(10), *range(17, 40)]
    estimates = [estimator.step(0.5 * k, y[k], u[k]) for k in kept]
    assert_equal_to(estimates, *(part[kept] for part in system.kalman(y, u)[:2]))


@pytest.mark.parametrize("arrival", ["qr", "filter", "smoothing"])
def test_late_readings_count_at_their_own_time(arrival):
    system = System.random(1)
    _, y, u = system.simulate(40)
    estimator = system.estimator(horizon=6, arrival=arrival)
    for k in range(40):
        estimator.step(k, [y[k, 0], None], u[k])
        if k >= 3:
            revised = estimator.insert(k - 3, {"y2": y[k - 3, 1]})
    y[-3:, 1] = np.nan
    assert_equal_to([revised], *(part[-1:] for part in system.kalman(y, u)[:2]))
    assert estimator.insert(20, [1, 1]) is None
    assert estimator.insert(35, [1, 1]) is None
