"""Problems that are linear once their parameter is known, and their exact posteriors.

A Kalman filter for each value on a grid gives that posterior, with no code of the estimator.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm

from mhe_ros import Estimator, Model, linear_model

Rows = list[list[Any]]
_GRID, _INPUT_LASTS = 241, 25


class Runs(NamedTuple):
    """By run, then by sample."""

    inputs: np.ndarray  # that acted before each sample
    readings: np.ndarray
    states: np.ndarray


@dataclass(frozen=True)
class Problem:
    """x⁺ or x' = A x + B u + noise, and y = C x + error. Each state starts at 0 ± 1."""

    name: str
    matrices: Callable[[Any], tuple[Rows, list[Any], Rows]]  # A, B and C for a value of p
    noise: Sequence[float]
    errors: Sequence[float]
    truth: float
    prior: tuple[float, float]
    period: float | None = None  # of a continuous model

    def estimator(self, **settings: Any) -> Estimator:
        m = Model(self.name)
        x = [m.state(f"x{i}") for i in range(len(self.noise))]
        u, (transition, gains, outputs) = m.input("u"), self.matrices(m.parameter("p"))
        for state, row, gain in zip(x, transition, gains, strict=True):
            rule = gain * u + sum(a * s for a, s in zip(row, x, strict=True))
            (m.ode if self.period else m.next)(state, rule)
        for j, row in enumerate(outputs):
            m.output(f"y{j}", sum(c * s for c, s in zip(row, x, strict=True)))
        config = {
            "horizon": 10,
            "period": self.period or 1.0,
            "states": {
                f"x{i}": {"initial": 0, "std": 1, "noise": q} for i, q in enumerate(self.noise)
            },
            "parameters": {"p": {"initial": self.prior[0], "std": self.prior[1]}},
            "measurements": {f"y{j}": {"std": std} for j, std in enumerate(self.errors)},
        }
        return Estimator(m, config | settings)

    def discretised(self, p: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """A, B, C and Q for one sample."""
        transition, gains, outputs = (np.array(part, float) for part in self.matrices(p))
        density, n = np.diag(np.square(self.noise)), len(self.noise)
        if not self.period:
            return transition, gains, outputs, density
        held = expm(np.block([[transition, gains[:, None]], [np.zeros(n + 1)]]) * self.period)
        return held[:n, :n], held[:n, n], outputs, carried_noise(transition, density, self.period)

    def simulate(self, runs: int, samples: int, seed: int = 0) -> Runs:
        random, n = np.random.default_rng(seed), len(self.noise)
        transition, gains, outputs, noise = self.discretised(self.truth)
        levels = random.normal(size=(runs, samples // _INPUT_LASTS + 1))
        inputs, states = (
            np.repeat(levels, _INPUT_LASTS, 1)[:, :samples],
            np.zeros((runs, samples, n)),
        )
        states[:, 0] = random.normal(size=(runs, n))
        shocks = random.multivariate_normal(np.zeros(n), noise, (runs, samples))
        for k in range(1, samples):
            states[:, k] = (
                states[:, k - 1] @ transition.T + inputs[:, k, None] * gains + shocks[:, k]
            )
        return Runs(inputs, random.normal(states @ outputs.T, self.errors), states)

    def estimates(self, runs: Runs, **settings: Any) -> tuple[np.ndarray, np.ndarray, float]:
        """Each run's last value and std of p, and the share of all statuses that are `ok`."""
        estimator, ends, fine = self.estimator(**settings), [], 0
        for inputs, readings in zip(runs.inputs, runs.readings, strict=True):
            estimator.reset()
            for k, (u, y) in enumerate(zip(inputs[:, None], readings, strict=True)):
                estimate = estimator.step(k * (self.period or 1.0), y, u)
                fine += estimate.status == "ok"
            ends.append((estimate["p"], estimate.std("p")))
        values, stds = np.transpose(ends)
        return values, stds, fine / runs.inputs.size

    def exact(self, runs: Runs) -> tuple[np.ndarray, np.ndarray]:
        """Each run's posterior mean and std of p. A coarse grid finds the range of a fine one."""
        grid = self.prior[0] + self.prior[1] * np.linspace(-3, 3, _GRID // 4)
        for _ in range(2):
            logs = self._log_likelihoods(runs, grid)
            logs -= 0.5 * ((grid[:, None] - self.prior[0]) / self.prior[1]) ** 2
            weights = np.exp(logs - logs.max(axis=0))
            weights /= weights.sum(axis=0)
            mean = grid @ weights
            std = np.sqrt(((grid[:, None] - mean) ** 2 * weights).sum(axis=0))
            likely, step = grid[weights.max(axis=1) > 1e-9], grid[1] - grid[0]
            grid = np.linspace(likely[0] - step, likely[-1] + step, _GRID)
        return mean, std

    def _log_likelihoods(self, runs: Runs, grid: np.ndarray) -> np.ndarray:
        """By grid value and run."""
        A, B, C, Q = (np.array(part) for part in zip(*map(self.discretised, grid), strict=True))
        x = np.zeros((*B.shape, len(runs.inputs)))
        P, logs = np.tile(np.eye(B.shape[1]), (len(grid), 1, 1)), 0 * x[:, 0]
        for k in range(runs.inputs.shape[1]):
            if k:
                x, P = A @ x + B[..., None] * runs.inputs[:, k], A @ P @ A.swapaxes(1, 2) + Q
            spread = C @ P @ C.swapaxes(1, 2) + np.diag(np.square(self.errors))
            innovation, inverse = runs.readings[:, k].T - C @ x, np.linalg.inv(spread)
            logs -= 0.5 * (innovation * (inverse @ innovation)).sum(axis=1)
            logs -= 0.5 * np.linalg.slogdet(spread)[1][:, None]
            gain = P @ C.swapaxes(1, 2) @ inverse
            x, P = x + gain @ innovation, P - gain @ spread @ gain.swapaxes(1, 2)
        return logs


def carried_noise(jacobian: np.ndarray, density: np.ndarray, seconds: float) -> np.ndarray:
    """The covariance that white noise builds up in a linear system, by Van Loan's exponential."""
    n = len(jacobian)
    both = expm(np.block([[-jacobian, density], [np.zeros((n, n)), jacobian.T]]) * seconds)
    return both[n:, n:].T @ both[:n, n:]


PROBLEMS = {
    problem.name: problem
    for problem in (
        Problem("lag", lambda p: ([[p]], [0], [[1]]), [0.3], [0.3], 0.7, (0.5, 0.3)),
        Problem("scale", lambda p: ([[0.95]], [0], [[p], [1]]), [0.11], [0.1, 0.1], 1, (1.1, 0.2)),
        Problem("gain", lambda p: ([[0.9]], [0], [[p]]), [0.3], [0.3], 1, (1.15, 0.2)),
        # A heated block with an unknown loss, read through a slow probe.
        Problem(
            "heater",
            lambda p: ([[-p, 0], [1, -1]], [0.3, 0], [[0, 1]]),
            *([0.4, 0.05], [0.2], 0.5, (0.7, 0.2), 0.5),
        ),
        # A shaken mass on a spring of unknown stiffness.
        Problem(
            "spring",
            lambda p: ([[0, 1], [-p, -0.8]], [0, 1], [[1, 0]]),
            *([0, 1.0], [0.2], 4, (3.2, 1), 0.2),
        ),
        # A cart with a rough position, and an odometer of unknown scale.
        Problem(
            "cart",
            lambda p: ([[0, 1], [0, -1]], [0, 0.3], [[1, 0], [0, p]]),
            *([0, 0.5], [0.5, 0.15], 1, (1.1, 0.2), 0.1),
        ),
    )
}


def std_error(time_constants: float, **settings: Any) -> float:
    """The largest relative error of a std against the exactly discretised Kalman filter's, on a
    fast lag that drives a slow oscillator. The interval is in time constants of the lag."""
    jacobian = np.array([[-1.0, 0, 0], [0, 0, 1], [0.5, -0.04, -0.1]])
    noise, seen, error = np.array([1.0, 0, 0.05]), np.array([[0, 1.0, 0]]), 0.3
    config = {
        "period": time_constants,
        "states": {f"x{i + 1}": {"initial": 0, "std": 1, "noise": q} for i, q in enumerate(noise)},
        "measurements": {"y1": {"std": error}},
    }
    estimator = Estimator(linear_model(A=jacobian, C=seen, discrete=False), config | settings)
    flow, worst, P = expm(jacobian * time_constants), 0.0, np.eye(3)
    added = carried_noise(jacobian, np.diag(noise**2), time_constants)
    for k in range(60):
        P = P - P @ seen.T @ seen @ P / (seen @ P @ seen.T + error**2)
        stds = estimator.step(k * time_constants, [0.0]).stds
        worst = max(worst, np.abs(stds / np.sqrt(np.diag(P)) - 1).max())
        P = flow @ P @ flow.T + added
    return worst


def shifted_sensor(noise: float, seed: int, **settings: Any) -> list[str]:
    """The statuses of a random walk under two like sensors. From sample 200 to 700, `y2` reads
    four stds too high. `noise` is in those stds."""
    config = {
        "states": {"x1": {"initial": 0, "std": 1, "noise": noise}},
        "measurements": {"y1": {"std": 1}, "y2": {"std": 1}},
    }
    estimator = Estimator(linear_model(A=1, C=[[1], [1]]), config | settings)
    random = np.random.default_rng(seed)
    readings = random.normal(np.cumsum(random.normal(0, noise, 800))[:, None], 1, (800, 2))
    readings[200:700, 1] += 4
    return [estimator.step(k, y).status for k, y in enumerate(readings)]
