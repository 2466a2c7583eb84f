"""The problems on which speed is compared. Peers import this, so it needs only CasADi and NumPy.

Each has one input and one estimated parameter, and is integrated by RK4.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

HORIZON = 20
SAMPLES, WARM_UP = 800, 100
CASES = ("bounds", "active", "no bounds")


class Data(NamedTuple):
    truth: np.ndarray
    readings: np.ndarray
    inputs: np.ndarray  # each acts after its sample


@dataclass(frozen=True)
class Problem:
    rates: Callable[[Any, Any, Any], Any]  # of the states, the input and the parameter
    period: float
    substeps: int
    start: np.ndarray  # the true states, then the true parameter
    input_at: Callable[[np.ndarray], np.ndarray]
    process_std: np.ndarray  # per sample
    measured: list[int]
    sensor_std: float
    lower: np.ndarray
    upper: np.ndarray

    @property
    def nx(self) -> int:
        return len(self.start) - 1

    @property
    def prior(self) -> tuple[np.ndarray, np.ndarray]:
        """Its mean and std. The parameter is 5 % off."""
        p = self.start[-1]
        return np.append(self.start[:-1], 1.05 * p), np.append(10 * self.process_std, 0.1 * p)

    def step(self, x: Any, u: Any, p: Any) -> Any:
        h = self.period / self.substeps
        for _ in range(self.substeps):
            slopes = [self.rates(x, u, p)]
            for share in (0.5, 0.5, 1.0):
                slopes.append(self.rates(x + share * h * slopes[-1], u, p))
            x = x + h * (slopes[0] + slopes[3] + 2 * (slopes[1] + slopes[2])) / 6
        return x

    def data(self, samples: int = SAMPLES) -> Data:
        random, inputs = np.random.default_rng(0), self.input_at(np.arange(samples))
        x, u, w = ca.SX.sym("x", self.nx), ca.SX.sym("u"), ca.SX.sym("w", self.nx)
        step = ca.Function("step", [x, u, w], [self.step(x, u, self.start[-1]) + w])
        shocks = random.normal(0, self.process_std, (samples - 1, self.nx))
        later = step.mapaccum(samples - 1)(self.start[:-1], inputs[None, :-1], shocks.T).full()
        truth = np.vstack([self.start[:-1], later.T])
        return Data(truth, random.normal(truth[:, self.measured], self.sensor_std), inputs)

    def in_case(self, case: str) -> "Problem":
        """In the case `active`, a measured state's upper bound cuts off 40 % of the truth."""
        if case == "no bounds":
            return replace(self, lower=self.lower - np.inf, upper=self.upper + np.inf)
        upper, state = self.upper.copy(), self.measured[1 % len(self.measured)]
        if case == "active":
            upper[state] = np.quantile(self.data().truth[:, state], 0.6)
        return replace(self, upper=upper)


def _reactor(x: Any, flow: Any, activity: Any) -> Any:
    concentration, temperature = ca.vertsplit(x)
    reaction = activity * 300 * concentration * ca.exp(-5 / temperature)
    cooling = 1.95e-4 * flow * (temperature - 0.38)
    inflow = (ca.DM([1, 0.395]) - x) / 20
    return inflow + ca.vertcat(-reaction, reaction - cooling)


def _cartpole(x: Any, force: Any, length: Any) -> Any:
    _, angle, speed, turn_rate = ca.vertsplit(x)
    sine, cosine, bob, gravity = ca.sin(angle), ca.cos(angle), 0.1, 9.81
    push = force + bob * sine * (gravity * cosine - length * turn_rate**2)
    acceleration = push / (1 + bob * sine**2)
    swing = (acceleration * cosine + gravity * sine) / length
    return ca.vertcat(speed, turn_rate, acceleration, swing)


def _column(x: Any, reflux_ratio: Any, volatility: Any) -> Any:
    """Stage 0 is the condenser, 16 takes the feed, and 31 is the reboiler."""
    reflux, boilup = 0.2 * reflux_ratio, 0.2 * (reflux_ratio + 1)
    vapour = volatility * x / (1 + (volatility - 1) * x)
    # The light component's net flow from each stage to the one below it.
    down = (reflux + 0.4 * ca.DM(np.arange(31) >= 16)) * x[:-1] - boilup * vapour[1:]
    gain = ca.vertcat(-0.2 * x[0], down) - ca.vertcat(down, 0.2 * x[-1])
    gain[16] += 0.4 * 0.5
    return gain / ca.DM([0.5, *[0.25] * 30, 1])


PROBLEMS = {
    "reactor": Problem(
        _reactor,
        period=1.0,
        substeps=2,
        start=np.array([0.1367, 0.7293, 1]),
        input_at=lambda k: 365 + 25 * np.sign(np.sin(k / 10 + 0.1)),
        process_std=np.full(2, 1e-3),
        measured=[1],
        sensor_std=3e-3,
        lower=np.array([0, 0.2, 0.1]),
        upper=np.array([1, 1.5, 10]),
    ),
    "cartpole": Problem(
        _cartpole,
        period=0.05,
        substeps=1,
        start=np.array([0, 2.5, 0, 0, 0.8]),
        input_at=lambda k: 2 * np.cos(k / 10),
        process_std=np.repeat([1e-3, 1e-2], 2),
        measured=[0, 1],
        sensor_std=0.01,
        lower=np.append(np.full(4, -1e3), 0.1),
        upper=np.append(np.full(4, 1e3), 5),
    ),
    "column": Problem(
        _column,
        period=0.2,
        substeps=2,
        start=np.append(np.linspace(0.93, 0.07, 32), 1.6),
        input_at=lambda k: 3 + 0.5 * np.sign(np.sin(k / 15 + 0.1)),
        process_std=np.full(32, 1e-3),
        measured=[0, 8, 24, 31],
        sensor_std=5e-3,
        lower=np.append(np.zeros(32), 1.1),
        upper=np.append(np.ones(32), 3),
    ),
}
