import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mhe_ros import Estimator, Model
from papers import rao
from support.linear import System, run, values


def logistic(**settings):
    m = Model("logistic")
    a, b, u, rate = m.state("a"), m.state("b"), m.input("u"), m.parameter("rate")
    f, h = ca.vertcat(a + rate * a * (1 - a) + u, 0.8 * b + 0.1 * a**2), a + ca.sin(b)
    m.next(a, f[0])
    m.next(b, f[1])
    m.output("y", h)
    s = ca.vertcat(a, b, rate)
    step = ca.vertcat(f, rate)
    linearised = ca.Function("f", [s, u], [step, ca.jacobian(step, s), h, ca.jacobian(h, s)])
    config = {
        "horizon": 4,
        "starts": 1,
        "states": {name: {"initial": 0.4, "std": 0.2, "noise": 0.02} for name in "ab"},
        "parameters": {"rate": {"initial": 0.3, "std": 0.1, "noise": 0.01}},
        "measurements": {"y": {"std": 0.05}},
    }
    random = np.random.default_rng(0)
    data = random.normal(1.2, 0.05, 20), random.normal(0, 0.02, 20)
    return Estimator(m, config | settings), lambda *at: [r.full() for r in linearised(*at)], *data


def test_the_qr_update_is_the_papers():
    estimator, linearised, y, u = logistic(arrival="qr")
    run(estimator, y[:5], u)
    V, W = np.array([[1 / 0.05]]), np.diag([1 / 0.02, 1 / 0.02, 1 / 0.01])
    for k in range(5, 20):
        before, window = estimator.diagnostics(), estimator.window()
        P, s = before.prior_weight, np.append(window.x[0], window.p)[:, None]
        f, F, h, H = linearised(s, u[k - 4])
        matrix = np.block([[P, np.zeros((3, 3))], [-V @ H, np.zeros((1, 3))], [-W @ F, W]])
        constant = np.vstack(
            [-P @ before.prior_mean[:, None], V @ (y[k - 5] - h + H @ s), -W @ (f - F @ s)]
        )
        Q, R = np.linalg.qr(matrix)
        weight, rho = R[3:, 3:], (Q.T @ constant)[3:, 0]
        estimator.step(k, y[k], u[k])
        after = estimator.diagnostics()
        assert_allclose(after.prior_mean, -np.linalg.solve(weight, rho), atol=1e-9)
        assert_allclose(after.prior_weight, np.sign(np.diag(weight))[:, None] * weight, atol=1e-7)
        assert after.condition_number == pytest.approx(np.linalg.cond(weight))


@pytest.mark.parametrize("arrival", ["fixed", "propagated"])
def test_a_fixed_weight_keeps_the_configured_std(arrival):
    estimator, linearised, y, u = logistic(arrival=arrival, method="converged")
    run(estimator, y[:10], u)
    window = estimator.window()
    carried = linearised(np.append(window.x[0], window.p), u[6])[0].ravel()
    estimator.step(10, y[10], u[10])
    found = estimator.diagnostics()
    assert_allclose(found.prior_weight, np.diag([5, 5, 10]), atol=1e-12)
    assert_allclose(
        found.prior_mean, carried if arrival == "propagated" else [*window.x[1], *window.p]
    )


def test_the_filter_update_predicts_from_the_estimate_of_that_time():
    estimator, linearised, y, u = logistic(arrival="filter")
    estimates = run(estimator, y, u)
    assert_allclose(
        estimator.diagnostics().prior_mean, linearised(estimates[14].values, u[15])[0].ravel()
    )


def test_the_cost_terms_are_those_of_the_window():
    estimator, linearised, y, u = logistic(method="converged")
    run(estimator, y, u)
    found, window = estimator.diagnostics(), estimator.window()
    s = np.column_stack([window.x, np.tile(window.p, 5)])
    steps = [linearised(s[i], u[min(16 + i, 19)]) for i in range(5)]
    arrival = found.prior_weight @ (s[0] - found.prior_mean)
    assert found.arrival_cost == pytest.approx(arrival @ arrival, rel=1e-5)
    assert found.measurement_cost == pytest.approx(
        sum((y[15 + i] - steps[i][2].item()) ** 2 for i in range(5)) / 0.05**2
    )
    assert found.process_cost == pytest.approx(
        sum(((s[i + 1] - steps[i][0].ravel()) ** 2).sum() for i in range(4)) / 0.02**2, rel=1e-5
    )


@pytest.mark.parametrize("arrival", ["qr", "filter", "smoothing", "steady_state"])
def test_without_noise_the_error_vanishes_for_a_constrained_unstable_plant(arrival):
    x, estimates = rao.unstable_run(arrival)
    errors = np.abs(estimates - x).max(axis=1)
    assert errors[0] > 1 and errors[-1] < 1e-5 and estimates.min() >= 0


@pytest.mark.parametrize(
    "settings",
    [{"arrival": "filter"}, {"arrival": "smoothing"}, {"method": "full_information"}],
    ids=str,
)
def test_one_sided_noise_beats_the_kalman_filter(settings):
    A, G, C = np.array([[0.99, 0.2], [-0.1, 0.3]]), np.array([[0], [1.0]]), np.array([[1, -3.0]])
    system = System(
        A, np.zeros((2, 1)), C, G, np.zeros(2), np.ones(1), np.array([0.1]), np.zeros(2), np.ones(2)
    )
    estimator, ours, theirs = system.estimator({"w1": {"min": 0}}, horizon=10, **settings), 0, 0
    for seed in range(10):
        random, x, u = np.random.default_rng(seed), [np.zeros(2)], np.zeros((60, 1))
        for _ in range(59):
            x.append(A @ x[-1] + G[:, 0] * abs(random.normal()))
        y = random.normal(np.array(x) @ C.T, 0.1)
        estimator.reset()
        ours += np.sum((values(run(estimator, y, u)) - x) ** 2)
        theirs += np.sum((system.kalman(y, u)[0] - x) ** 2)
    assert ours < 0.5 * theirs
