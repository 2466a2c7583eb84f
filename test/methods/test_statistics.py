"""Claims about many seeded runs."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mhe_ros import Estimator, Model
from mhe_ros.estimator.results import part_of
from mhe_ros.models import BUILT_IN
from mhe_ros.simulation.reactor import run_in_process
from support.files import example
from support.linear import System, run, values
from support.systems import simulated


@pytest.mark.parametrize("seed", range(5))
def test_the_reactor_example(seed):
    result = run_in_process(seed)
    assert result.concentration_rmse <= 0.006 and result.factor_error <= 0.03


def batch_reactor_error(runs, **settings):
    model, config = BUILT_IN["batch_reactor"](), example("batch_reactor", **settings)
    estimator, errors = Estimator(model, config), []
    for seed in range(runs):
        random, x = np.random.default_rng(seed), np.array([3.0, 1.0])
        estimator.reset()
        for k in range(11):
            if k:
                left = x[0] / (1 + 2 * 0.16 * 0.1 * x[0])
                x = random.normal([left, x[1] + (x[0] - left) / 2], 0.001)
            estimate = estimator.step(0.1 * k, random.normal(x.sum(), 0.1))
        errors.append(np.sum((estimate.x - x) ** 2))
    return np.mean(errors)


def test_the_batch_reactor_escapes_its_local_minimum():
    assert batch_reactor_error(300) <= 0.03
    assert batch_reactor_error(10, starts=1) > 1


def test_a_range_that_has_a_mirror_image():
    """A target passes a sensor. At first, either side of the sensor explains the ranges."""
    m = Model("fly-by")
    x = m.state("x")
    m.ode(x, 1)
    m.output("range", ca.sqrt(x**2 + 1))
    config = {
        "horizon": 10,
        "period": 0.1,
        "states": {"x": {"initial": 1, "std": 6, "noise": 0.01}},
        "measurements": {"range": {"std": 0.1}},
    }
    truth, errors = -6 + 0.1 * np.arange(15), {1: [], 8: []}
    for starts, found in errors.items():
        estimator = Estimator(m, config | {"starts": starts})
        for seed in range(50):
            estimator.reset()
            y = np.random.default_rng(seed).normal(np.hypot(truth, 1), 0.1)
            found.append(abs(run(estimator, y, period=0.1)[-1]["x"] - truth[-1]))
    assert max(errors[8]) < 0.15 and min(errors[1]) > 5


def hot_reactor():
    config = example("cstr")
    config["states"]["concentration"] |= {"initial": 0.137, "std": 0.02}
    config["states"]["temperature"] |= {"initial": 0.729, "std": 0.01}
    config["parameters"]["heat_transfer"] |= {"std": 0.03, "noise": 0}
    config["inputs"]["coolant_flow"]["initial"] = 350
    return config


@pytest.mark.parametrize("name", ["cstr", "cartpole"])
def test_the_95_percent_band_is_honest(name):
    model, config = BUILT_IN[name](), hot_reactor() if name == "cstr" else example(name)
    estimator, inside = Estimator(model, config), []
    for seed in range(150):
        truth, y, u = simulated(model, config, 100, seed, draws_start=True)
        estimator.reset()
        estimates = run(estimator, y, u, config["period"])
        errors = (values(estimates) - truth + np.pi) % (2 * np.pi) - np.pi
        inside.append(np.abs(errors) <= 1.96 * np.array([e.stds for e in estimates]))
    coverage = np.mean(inside, axis=(0, 1))
    assert (coverage >= 0.92).all() and (coverage <= 0.98).all(), coverage


@pytest.mark.parametrize("defence", [{"loss": "huber"}, {"loss": "cauchy"}, {"gate": 4}], ids=str)
def test_gross_outliers(defence):
    model, config, squares = BUILT_IN["cstr"](), hot_reactor(), np.zeros(3)
    plain = Estimator(model, config)
    config["measurements"]["thermometer"] |= defence
    robust = Estimator(model, config)
    for seed in range(8):
        truth, y, u = simulated(model, config, 300, seed)
        random = np.random.default_rng(seed)
        spoilt = y + (random.random(y.shape) < 0.05) * random.choice([-1, 1], y.shape) * 0.4
        for i, (estimator, readings) in enumerate([(plain, y), (robust, spoilt), (plain, spoilt)]):
            estimator.reset()
            squares[i] += np.sum((values(run(estimator, readings, u)) - truth)[:, :2] ** 2)
    clean, defended, exposed = np.sqrt(squares)
    assert defended <= 1.3 * clean and exposed > 3 * clean


@pytest.mark.parametrize("integrator", ["rk4", "radau"])
def test_units_do_not_matter(integrator):
    _, y, u = simulated(BUILT_IN["cstr"](), hot_reactor(), 80)

    def estimates(a, b):
        m = Model("scaled")
        c, T, flow = m.state("c") / a, m.state("T") / b, m.input("flow")
        rate = 300 * c * ca.exp(-5 / T)
        m.ode(m.states[0].expression, a * ((1 - c) / 20 - rate))
        m.ode(m.states[1].expression, b * ((0.395 - T) / 20 + rate - 1.95e-4 * flow * (T - 0.38)))
        m.output("y", T)
        states = {
            "c": {"initial": 0.15 * a, "std": 0.1 * a, "noise": 1e-3 * a, "min": 0.125 * a},
            "T": {"initial": 0.7 * b, "std": 0.1 * b, "noise": 1e-3 * b, "max": 0.76 * b},
        }
        config = {"period": 1, "integrator": integrator, "states": states}
        found = run(Estimator(m, config | {"measurements": {"y": {"std": 0.0125}}}), y, u)
        return np.array([[e.x, e.stds] for e in found]) / [a, b]

    reference = estimates(1, 1)
    assert reference[:, 0, 0].min() == 0.125
    for scales in ((1e-6, 1e6), (1e6, 1e-6), (1e-6, 1e-6), (1e6, 1e6)):
        assert_allclose(estimates(*scales), reference, rtol=1e-6)


def test_a_huge_prior_and_a_tiny_sensor_noise_keep_the_covariance_positive():
    system = System.random(1)
    system.sensor[:] = 1e-6
    x, y, u = system.simulate(60)
    system.std[:] = 1e6
    estimates = run(system.estimator(horizon=5), y, u)
    for estimate in estimates:
        root = part_of(estimate, "root").reshape(4, -1)
        assert np.linalg.svd(root, compute_uv=False).min() > 0
        assert_allclose(np.linalg.norm(system.C @ root, axis=1), 1e-6, rtol=1e-2)
    assert all(np.linalg.eigvalsh(e.covariance).min() > 0 for e in estimates[1:])
    assert (np.abs(values(estimates) - x)[5:] < 5 * np.array([e.stds for e in estimates[5:]])).all()
