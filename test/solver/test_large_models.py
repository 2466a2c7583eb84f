import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm

from mhe_ros import Estimator, Model, linear_model
from mhe_ros.estimator.estimator import inside_of
from mhe_ros.jit.blas import LARGE_PRODUCT, LARGE_TRIANGLE


@pytest.mark.parametrize("n", [9, 14, LARGE_PRODUCT + 1, LARGE_TRIANGLE + 2])
def test_each_size_of_kernel_gives_the_kalman_filter(n):
    random = np.random.default_rng(n)
    A = 0.9 * np.eye(n, k=1) + (
        random.normal(0, 0.3 / n**0.5, (n, n)) if n < 100 else 0.1 * np.eye(n)
    )
    C, noise = np.eye(n)[[1, n // 2, -1]], 0.1 * (np.arange(n) % 3 > 0)
    states = {f"x{i + 1}": {"initial": 0, "std": 1, "noise": noise[i]} for i in range(n)}
    sensors = {f"y{j}": {"std": 0.2} for j in (1, 2, 3)}
    estimator = Estimator(
        linear_model(A=A, C=C), {"horizon": 3, "states": states, "measurements": sensors}
    )
    x, P, path = np.zeros(n), np.eye(n), []
    for k, y in enumerate(random.normal(size=(7, 3))):
        ahead, spread = (A @ x, A @ P @ A.T + np.diag(noise**2)) if k else (x, P)
        weighted = C.T @ np.linalg.inv(C @ spread @ C.T + 0.04 * np.eye(3))
        path.append(x + P @ A.T @ weighted @ (y - C @ ahead))  # the last state, smoothed
        x, P = ahead + spread @ weighted @ (y - C @ ahead), spread - spread @ weighted @ C @ spread
        estimate = estimator.step(k, y)
    assert_allclose(estimate.x, x, atol=1e-10)
    assert_allclose(estimate.covariance, P, atol=1e-10)
    assert_allclose(estimator.window().x[-2], path[-1], atol=1e-10)
    assert np.float64(1e-300) * 1e-10 > 0  # The processor has its denormal numbers back.


@pytest.fixture(scope="module", params=[(21, 1), (40, 3)])
def chain(request):
    n, half = request.param
    offsets = np.subtract.outer(np.arange(n), np.arange(n))
    A = np.where(np.abs(offsets) <= half, np.random.default_rng(n).normal(0, 0.3, (n, n)), 0)
    model = Model("chain")
    x, push = model.state("x", size=n), model.parameter("push")
    model.ode(x, A @ x + push)
    model.output("y", x[0])
    config = {
        "period": 0.05,
        "states": {"x": {"initial": 1, "std": 1, "noise": 0.1}},
        "parameters": {"push": {"initial": 0, "std": 1}},
        "measurements": {"y": {"std": 1}},
    }
    return np.block([[A, np.ones((n, 1))], [np.zeros(n + 1)]]), Estimator(model, config)


@given(st.lists(st.floats(0.01, 0.4), min_size=1, max_size=3))
def test_sensitivities_within_a_band_are_the_whole_ones(chain, spans):
    A, estimator = chain
    estimator.reset()
    for t in np.cumsum([0, *spans]):
        estimator.step(t, [1.0])
    found = inside_of(estimator).solver.problem.linear.transition[: len(spans), :, : len(A)]
    assert_allclose(found, [expm(A * span)[:-1] for span in spans], atol=1e-7)
