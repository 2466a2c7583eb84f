"""The SUM, MIX and MAX estimators of Ji et al."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mhe_ros import Estimator, linear_model
from mhe_ros.estimator.estimator import inside_of
from mhe_ros.methods.optimisers.interior_point import InteriorPoint
from support.linear import run, values
from support.systems import oscillator, simulated

OUTLIER = [0, 0, 1, 0, 0, 0, 0]


def walk(**settings):
    config = {
        "method": "full_information",
        "states": {"x1": {"initial": 0, "std": 1, "noise": 1}},
        "measurements": {"y1": {"std": 1}},
    }
    return Estimator(linear_model(A=1, C=1), config | settings)


@pytest.mark.parametrize(
    "objective, expected",
    [("sum", [0.615, 0.235, 0.090, 0.034, 0.013]), ("mix", [0.584, 0.432, 0.247, 0.109, 0.045])],
)
def test_section_6_1(objective, expected):
    assert_allclose(values(run(walk(objective=objective), OUTLIER))[2:, 0], expected, atol=6e-4)


def test_max_does_not_forget_the_outlier():
    assert run(walk(objective="max"), OUTLIER)[-1]["x1"] > 0.2


def test_mix_without_its_weight_is_sum():
    assert_allclose(
        *(values(run(walk(**s), OUTLIER)) for s in ({}, {"objective": "mix", "delta": 0})),
        atol=1e-6,
    )


@pytest.mark.parametrize("objective", ["mix", "max"])
def test_a_moving_window_starts_as_full_information_and_then_forgets(objective):
    readings = OUTLIER + [0] * 20
    moving = values(run(walk(objective=objective, method="converged", horizon=4), readings))
    assert_allclose(moving[:5], values(run(walk(objective=objective), readings[:5])), atol=1e-6)
    assert abs(moving[-1, 0]) < 1e-3


@pytest.mark.parametrize("is_dae", [False, True])
def test_ipopt_is_given_the_problem_that_the_kernels_solve(is_dae):
    model, config = oscillator(
        is_dae, (lambda x, v: x**2 + v**2, 0.45), method="converged", horizon=6
    )
    config["states"]["x"]["noise_min"] = -0.01
    config["disturbances"]["gust"]["max"] = 0.05
    config["measurements"]["position"]["error_max"] = 0.06
    config["covariances"] = {"measurement": [[0.0025, 0.002], [0.002, 0.01]]}
    _, y, u = simulated(*oscillator(is_dae), 12, seed=3)
    estimator, y[9, 0] = Estimator(model, config), np.nan
    for k, t in enumerate(np.cumsum([0.3, 0.2, 0.7] * 4)):
        estimator.set_input(t - 0.1, u[k] + 0.1 * k)
        assert estimator.step(t, y[k]).status == "ok"
    inside, expected = inside_of(estimator), estimator.window().x
    inside.solver.window.point[:, :2] += 0.01
    assert InteriorPoint(inside.solver, inside.config).solve()
    assert_allclose(estimator.window().x, expected, atol=1e-5)
