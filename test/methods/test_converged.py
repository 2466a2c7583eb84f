"""While the window grows, `converged` solves the problem that IPOPT is given plainly."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mhe_ros import DataError, Estimator
from support.linear import run
from support.plain_problem import solve_plainly
from support.systems import oscillator, simulated

LIMITS = {
    "none": (),
    "x max": ("states", "x", {"max": 0.5}),
    "v min": ("states", "v", {"min": -0.05}),
    "damping min": ("parameters", "damping", {"min": 0.7}),
    "gust max": ("disturbances", "gust", {"max": -0.02}),
    "x noise_min": ("states", "x", {"noise_min": -0.002}),
    "position error_max": ("measurements", "position", {"error_max": 0.01}),
    "force max": ("algebraics", "force", {"max": 0.55}),
    "huber": ("measurements", "load", {"loss": "huber", "loss_scale": 0.5}),
    "cauchy": ("measurements", "load", {"loss": "cauchy", "loss_scale": 1.5}),
}
CONSTRAINTS = {
    "polyhedral": (lambda x, v: x - 0.5 * v, 0.55),
    "nonlinear": (lambda x, v: x**2 + v**2, 0.3),
}


def compare(model, config, is_dae):
    _, y, u = simulated(*oscillator(is_dae), 11, seed=3)
    y[4, 0] = np.nan
    estimator = Estimator(model, config | {"arrival": "qr", "process_noise": "additive"})
    for k in range(11):
        estimate = estimator.step(0.3 * k, y[k], u[k])
        if k in (2, 10):
            x, z, p = solve_plainly(model, config, y[: k + 1], u)
            assert estimate.status == "ok"
            assert_allclose(estimator.window().x, x, rtol=0, atol=1e-6)
            assert_allclose(estimator.window().z, z, rtol=0, atol=1e-6)
            assert_allclose(estimate.p, p, rtol=0, atol=1e-6)
    return estimator.diagnostics().active


@pytest.mark.parametrize(
    "kind, is_dae",
    [(k, dae) for k in [*LIMITS, *CONSTRAINTS] for dae in (False, True) if dae or k != "force max"],
)
def test_each_kind_of_inequality_and_loss(kind, is_dae):
    model, config = oscillator(is_dae, CONSTRAINTS.get(kind), method="converged")
    if limit := LIMITS.get(kind):
        config[limit[0]][limit[1]] |= limit[2]
    expected = ("limit max",) if kind in CONSTRAINTS else (kind,) if " " in kind else ()
    assert compare(model, config, is_dae) == expected


@pytest.mark.parametrize("is_dae", [False, True])
def test_constrained_full_information_by_implicit_euler(is_dae):
    integrator = {"method": "implicit_euler", "substeps": 1}
    model, config = oscillator(is_dae, method="full_information", horizon=2, integrator=integrator)
    config["states"]["x"]["max"] = 0.5
    assert compare(model, config, is_dae) == ("x max",)


@pytest.mark.parametrize("limit", [{"max_iterations": 1}, {"time_limit": 1e-9}])
def test_stopping_early_is_reported(limit):
    model, config = oscillator(method="converged", **limit)
    _, y, u = simulated(model, config, 6)
    estimates = run(Estimator(model, config), y, u, 0.3)
    assert estimates[-1].status == "not_converged" and np.isfinite(estimates[-1].values).all()


def test_full_information_states_its_limit():
    model, config = oscillator(method="full_information", max_samples=5)
    _, y, u = simulated(model, config, 5)
    run(estimator := Estimator(model, config), y, u)
    with pytest.raises(DataError, match=r"holds 5 samples at most.*--smooth"):
        estimator.step(9, y[0])
    assert len(estimator.window().t) == 5


def test_curved_inequalities_that_cannot_hold_are_named():
    model, config = oscillator(constraint=(lambda x, v: x**2 + v**2, 0.3), method="converged")
    config["measurements"]["position"]["error_max"] = 0.01
    estimate = Estimator(model, config).step(0, {"position": 0.9})
    assert "relaxed: " in estimate.status and np.isfinite(estimate.values).all()
