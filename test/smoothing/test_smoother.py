import numpy as np
import pytest
from numpy.testing import assert_allclose

from mhe_ros import Estimator, Model, linear_model
from mhe_ros.config.parse import parse_config
from mhe_ros.smoothing.archive import ArchivingEstimator
from mhe_ros.smoothing.smoother import smooth
from support.linear import System, kalman, run, values
from support.systems import oscillator, simulated


def smoothed(model, config, feed):
    feed(estimator := ArchivingEstimator(model, config))
    parsed = parse_config(config, model)
    return [
        estimate for segment in estimator.take_segments() for estimate in smooth(parsed, segment)
    ]


def test_it_is_the_rauch_tung_striebel_smoother():
    system = System.random(1)
    _, y, u = system.simulate(200, missing=0.2)
    model = linear_model(A=system.A, B=system.B, C=system.C, G=system.G)
    estimates = smoothed(model, system.config(horizon=5), lambda e: run(e, y, u))
    _, _, means, covariances = system.kalman(y, u)
    assert_allclose(values(estimates), means, atol=1e-8)
    assert_allclose([e.covariance for e in estimates], covariances, atol=1e-8)


@pytest.mark.parametrize("is_dae", [False, True])
def test_it_is_constrained_full_information(is_dae):
    model, config = oscillator(is_dae, horizon=4, arrival="qr", process_noise="additive")
    config["states"]["v"]["min"] = -0.1
    _, y, u = simulated(model, config, 40)

    def feed(estimator):
        for k in range(40):
            estimator.set_input(0.3 * k - 0.1, u[k] + 0.01 * k)
            last = estimator.step(0.3 * k, y[k])
        return last

    last = feed(full := Estimator(model, config | {"method": "full_information"}))
    estimates = smoothed(model, config, feed)[1:]
    assert_allclose([e.x for e in estimates], full.window().x[1:], atol=1e-6)
    assert_allclose([e.z for e in estimates], full.window().z[1:], atol=1e-6)
    assert_allclose(estimates[-1].stds, last.stds, rtol=1e-5)


def test_a_parameter_with_noise_drifts():
    m = Model("offset")
    x, constant, drift = m.state("x"), m.parameter("constant"), m.parameter("drift")
    m.next(x, 0.5 * x + constant)
    m.output("y", x + drift)
    prior = {"initial": 0, "std": 1}
    config = {
        "horizon": 3,
        "states": {"x": prior | {"noise": 0.1}},
        "parameters": {"constant": prior, "drift": prior | {"noise": 0.2}},
        "measurements": {"y": {"std": 0.3}},
    }
    y = np.random.default_rng(0).normal(size=(50, 1)).cumsum(axis=0)
    steps = [(np.array([[0.5, 1, 0], [0, 1, 0], [0, 0, 1]]), 0, np.diag([0.01, 0, 0.04]))] * 49
    *_, means, covariances = kalman(
        np.zeros(3), np.eye(3), steps, np.array([[1.0, 0, 1]]), np.diag([0.09]), y
    )
    estimates = smoothed(m, config, lambda e: run(e, y))
    assert_allclose(values(estimates), means, atol=1e-8)
    assert_allclose([e.covariance for e in estimates], covariances, atol=1e-8)


def test_hundreds_of_active_bounds_and_a_restart():
    config = {
        "period": 1,
        "states": {"x1": {"initial": 0, "std": 10, "noise": 10, "min": 0}},
        "measurements": {"y1": {"std": 0.01}},
    }
    y = np.sin(np.arange(1000) / 20)
    estimates = smoothed(linear_model(A=1, C=1), config, lambda e: (run(e, y), e.step(1e9, 0.5)))
    assert_allclose(values(estimates)[:, 0], [*y.clip(0), 0.5], atol=1e-4)
    assert {e.status for e in estimates} == {"ok"}
