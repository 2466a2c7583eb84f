"""The two claims of Rao, Rawlings and Lee (2001): constraints help, and do not cost stability."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.measure import table
from mhe_ros import Estimator, linear_model
from papers.common import Study, filtered

A, G, C = np.array([[0.99, 0.2], [-0.1, 0.3]]), np.array([0.0, 1.0]), np.array([1.0, -3.0])
UNSTABLE = np.array([[1.05, 0.2], [0.0, 1.02]])
ARRIVALS = ("qr", "filter", "smoothing", "steady_state")


def one_sided_estimator(least: float = 0.0, **settings: Any) -> Estimator:
    config = {
        "states": {name: {"initial": 0, "std": 1} for name in ("x1", "x2")},
        "disturbances": {"w1": {"std": 1, "min": least}},
        "measurements": {"y1": {"std": 0.1}},
    }
    return Estimator(linear_model(A=A, C=C, G=G[:, None]), config | settings)


def kalman_filter() -> Estimator:
    return one_sided_estimator(-np.inf, method="ekf")


def one_sided_run(seed: int, samples: int = 100) -> tuple[np.ndarray, np.ndarray]:
    """States and readings, under the absolute value of a standard normal noise."""
    random, x = np.random.default_rng(seed), np.zeros((samples, 2))
    for k in range(samples - 1):
        x[k + 1] = A @ x[k] + G * abs(random.normal())
    return x, random.normal(x @ C, 0.1)


def one_sided_rmse(estimator: Estimator, runs: int = 30) -> float:
    errors = [filtered(estimator, y) - x for x, y in map(one_sided_run, range(runs))]
    return float(np.sqrt(np.mean(np.square(errors))))


def unstable_run(arrival: str, samples: int = 120) -> tuple[np.ndarray, np.ndarray]:
    """States and their estimates, with no noise, a poor prior, and x ≥ 0 and w ≥ 0."""
    config = {
        "horizon": 3,
        "arrival": arrival,
        "states": {name: {"initial": 5, "std": 1, "min": 0} for name in ("x1", "x2")},
        "disturbances": {name: {"std": 0.5, "min": 0} for name in ("w1", "w2")},
        "measurements": {"y1": {"std": 1}},
    }
    estimator = Estimator(linear_model(A=UNSTABLE, C=[1, 0], G=np.eye(2)), config)
    x = np.array([np.linalg.matrix_power(UNSTABLE, k) @ [0.1, 0.05] for k in range(samples)])
    return x, filtered(estimator, x[:, 0])


def unstable_errors(arrival: str) -> np.ndarray:
    x, estimates = unstable_run(arrival)
    return np.linalg.norm(estimates - x, axis=1)


def study() -> Study:
    plot = Figure(figsize=(10, 3.2), layout="constrained")
    left, right = plot.subplots(1, 2)
    rows: list[list[Any]] = []
    for arrival in ARRIVALS:
        errors = unstable_errors(arrival)
        right.semilogy(errors, label=arrival)
        short, long = (one_sided_estimator(arrival=arrival, horizon=n) for n in (2, 10))
        rows.append([f"`{arrival}`", one_sided_rmse(short), one_sided_rmse(long), errors[-1]])
    full, kalman = one_sided_estimator(method="full_information"), kalman_filter()
    for name, estimator in (("full information", full), ("Kalman filter", kalman)):
        rows.append([name, *2 * [one_sided_rmse(estimator)], ""])

    x, y = one_sided_run(0)
    left.plot(x[:, 0], "k--", label="truth")
    left.plot(filtered(one_sided_estimator(arrival="filter", horizon=10), y)[:, 0], label="filter")
    left.plot(filtered(kalman, y)[:, 0], label="Kalman filter")
    left.set(title="One-sided process noise", xlabel="sample", ylabel="x1")
    right.set(title="Unstable plant, no noise", xlabel="sample", ylabel="error")
    left.legend(), right.legend()
    header = ["Arrival cost", "RMSE, horizon 2", "RMSE, horizon 10", "Unstable plant: last error"]
    return Study([table(header, rows)], plot)
