"""Random linear systems, and the textbook filter and smoother for them."""

from dataclasses import dataclass

import numpy as np

from mhe_ros import Estimator, linear_model


@dataclass
class System:
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    G: np.ndarray
    noise: np.ndarray
    disturbance: np.ndarray
    sensor: np.ndarray
    mean: np.ndarray
    std: np.ndarray

    @classmethod
    def random(cls, seed, nx=4, ny=2, nw=1, radius=0.95):
        """Every second state has no process noise of its own."""
        random = np.random.default_rng(seed)
        A = random.normal(size=(nx, nx))
        A *= radius / np.abs(np.linalg.eigvals(A)).max()
        B, C, G = (random.normal(size=shape) for shape in ((nx, 1), (ny, nx), (nx, nw)))
        noise = random.uniform(0.05, 0.3, nx) * (np.arange(nx) % 2 == 0)
        spreads = (random.uniform(0.1, 0.5, size) for size in (nw, ny))
        return cls(A, B, C, G, noise, *spreads, random.normal(size=nx), random.uniform(0.5, 2, nx))

    @property
    def Q(self):
        return np.diag(self.noise**2) + self.G @ np.diag(self.disturbance**2) @ self.G.T

    def config(self, limits=(), **settings):
        config = {
            "states": {
                f"x{i + 1}": {"initial": self.mean[i], "std": self.std[i], "noise": self.noise[i]}
                for i in range(len(self.A))
            },
            "disturbances": {f"w{i + 1}": {"std": std} for i, std in enumerate(self.disturbance)},
            "measurements": {f"y{i + 1}": {"std": std} for i, std in enumerate(self.sensor)},
        }
        for name, keys in dict(limits).items():
            next(section for section in config.values() if name in section)[name].update(keys)
        return config | settings

    def estimator(self, limits=(), polyhedra=(), **settings):
        model = linear_model(A=self.A, B=self.B, C=self.C, G=self.G, **dict(polyhedra))
        return Estimator(model, self.config(limits, **settings))

    def simulate(self, samples, seed=0, missing=0.0):
        """States, readings, and the input that acted before each sample."""
        random = np.random.default_rng(seed)
        u, x = random.normal(size=(samples, 1)), [random.normal(self.mean, self.std)]
        for k in range(1, samples):
            pushed = self.B @ u[k] + self.G @ random.normal(0, self.disturbance)
            x.append(self.A @ x[-1] + pushed + random.normal(0, self.noise))
        y = random.normal(np.array(x) @ self.C.T, self.sensor)
        y[random.random(y.shape) < missing] = np.nan
        return np.array(x), y, u

    def kalman(self, y, u, Q=None, R=None):
        steps = [(self.A, self.B @ given, self.Q if Q is None else Q) for given in u[1:]]
        R = np.diag(self.sensor**2) if R is None else R
        return kalman(self.mean, np.diag(self.std**2), steps, self.C, R, y)


def kalman(x, P, steps, C, R, readings):
    """Each step is (A, offset, Q). Returns means and covariances: filtered, then smoothed."""
    predicted, filtered = [], []
    for k, y in enumerate(readings):
        if k:
            A, offset, Q = steps[k - 1]
            x, P = A @ x + offset, A @ P @ A.T + Q
        predicted.append((x, P))
        seen = ~np.isnan(y)
        H, noise = C[seen], (R[k] if np.ndim(R) == 3 else R)[np.ix_(seen, seen)]
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + noise)
        keep = np.eye(len(x)) - K @ H
        x, P = x + K @ (y[seen] - H @ x), keep @ P @ keep.T + K @ noise @ K.T
        filtered.append((x, P))
    smoothed = [filtered[-1]]
    for k in reversed(range(len(steps))):
        (x, P), (ahead, spread), (later, later_P) = filtered[k], predicted[k + 1], smoothed[0]
        J = P @ steps[k][0].T @ np.linalg.pinv(spread, hermitian=True)
        smoothed.insert(0, (x + J @ (later - ahead), P + J @ (later_P - spread) @ J.T))
    return [np.array(part) for part in (*zip(*filtered, strict=True), *zip(*smoothed, strict=True))]


def run(estimator, y, u=None, period=1.0):
    return [
        estimator.step(k * period, reading, None if u is None else u[k])
        for k, reading in enumerate(y)
    ]


def values(estimates):
    return np.array([estimate.values for estimate in estimates])
