"""Sections 6.1 and 6.2 of Ji, Rawlings, Hu, Wynn and Diehl (2013)."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from benchmarks.measure import number, table
from mhe_ros import Estimator, Model, linear_model
from papers.common import Study, filtered

OBJECTIVES = ("sum", "mix", "max")
OUTLIER = np.array([0.0, 0, 1, 0, 0, 0, 0])
SAMPLES, PRIOR, PRIOR_STD, PROCESS_STD, SENSOR_STD = 11, (0.1, 4.5), 6.0, 0.001, 0.1
# The mean squared error, then the mean of each objective.
PUBLISHED = {
    "sum": (0.015, 9.733, 4.129, None, 0.343),
    "mix": (0.023, 11.077, 3.275, None, 0.254),
    "max": (0.029, 21.938, 4.192, None, 0.248),
    "ekf": (20.101,),
}


def outlier_estimates(**settings: Any) -> np.ndarray:
    config = {
        "method": "full_information",
        "states": {"x1": {"initial": 0, "std": 1, "noise": 1}},
        "measurements": {"y1": {"std": 1}},
    }
    return filtered(Estimator(linear_model(A=1, C=1), config | settings), OUTLIER)[:, 0]


def react(a: Any, b: Any) -> tuple[Any, Any]:
    """The exact step of 2A → B, for k = 0.16 and 0.1 time units."""
    left = a / (1 + 2 * 0.16 * 0.1 * a)
    return left, b + (a - left) / 2


def reactor_estimator(is_constrained: bool = True, **settings: Any) -> Estimator:
    model = Model("gas_phase")
    a, b = model.state("a"), model.state("b")
    for state, following in zip((a, b), react(a, b), strict=True):
        model.next(state, following)
    model.output("pressure", a + b)
    state_limits = {"min": 0, "noise_min": -0.01, "noise_max": 0.01} if is_constrained else {}
    error_limits = {"error_min": -1, "error_max": 1} if is_constrained else {}
    config = {
        "states": {
            name: {"initial": initial, "std": PRIOR_STD, "noise": PROCESS_STD} | state_limits
            for name, initial in zip("ab", PRIOR, strict=True)
        },
        "measurements": {"pressure": {"std": SENSOR_STD} | error_limits},
    }
    return Estimator(model, config | settings)


def reactor_run(seed: int) -> tuple[np.ndarray, np.ndarray]:
    random, x = np.random.default_rng(seed), np.tile([3.0, 1.0], (SAMPLES, 1))
    for k in range(SAMPLES - 1):
        x[k + 1] = random.normal(react(*x[k]), PROCESS_STD)
    return x, random.normal(x.sum(axis=1), SENSOR_STD)


def objectives_of(x: np.ndarray, y: np.ndarray) -> list[float]:
    """SUM, MIX with δ = 1, MAX, and MAX as Figure 7 seems to scale it."""
    arrival = np.sum((x[0] - PRIOR) ** 2) / PRIOR_STD**2
    stages = (y - x.sum(axis=1)) ** 2 / SENSOR_STD**2
    stages[:-1] += np.sum((x[1:] - np.column_stack(react(*x[:-1].T))) ** 2, 1) / PROCESS_STD**2
    return [
        arrival + stages.sum(),
        (2 * arrival + stages.sum()) / SAMPLES + stages.max(),
        arrival / SAMPLES + stages.max(),
        (arrival + stages.max()) / SAMPLES,
    ]


class Outcome(NamedTuple):
    squared_errors: np.ndarray  # at the last sample, by run
    objectives: np.ndarray  # their means


def outcome_of(estimator: Estimator, runs: int) -> Outcome:
    errors, objectives = [], []
    for x, y in map(reactor_run, range(runs)):
        errors.append(np.sum((filtered(estimator, y)[-1] - x[-1]) ** 2))
        if len(trajectory := estimator.window().x) == SAMPLES:
            objectives.append(objectives_of(trajectory, y))
    return Outcome(np.array(errors), np.mean(objectives, axis=0) if objectives else np.zeros(0))


def outcomes(runs: int) -> dict[str, Outcome]:
    settings = {"method": "full_information", "arrival": "qr", "max_samples": SAMPLES}
    estimators = {name: reactor_estimator(objective=name, **settings) for name in OBJECTIVES}
    estimators["ekf"] = reactor_estimator(is_constrained=False, method="ekf", arrival="qr")
    return {name: outcome_of(estimator, runs) for name, estimator in estimators.items()}


def study() -> Study:
    plot = Figure(figsize=(10, 3.2), layout="constrained")
    left, right = plot.subplots(1, 2)
    curves = {"SUM": outlier_estimates()}
    curves |= {f"MIX, δ = {d}": outlier_estimates(objective="mix", delta=d) for d in (0.1, 1, 10)}
    curves["MAX"] = outlier_estimates(objective="max")
    left.plot(OUTLIER, "ko", label="readings")
    for name, curve in curves.items():
        left.plot(curve, label=name)
    left.set(title="6.1: one outlier", xlabel="sample", ylabel="estimate")

    rows = []
    for name, (errors, objectives) in outcomes(300).items():
        right.hist(np.log10(errors), np.arange(-5, 3, 0.2), histtype="step", label=name.upper())
        pairs = zip([errors.mean(), *objectives], PUBLISHED[name], strict=True)
        cells = [number(ours) + f" ({theirs})" * bool(theirs) for ours, theirs in pairs]
        rows.append([name.upper(), *cells, *[""] * (5 - len(cells))])
    right.set(title="6.2: gas-phase reactor", xlabel="log₁₀ of the last squared error")
    right.set(ylabel="runs")
    left.legend(), right.legend(loc="upper left")
    tables = [
        table(["Sample", *"23456"], [[name, *curve[2:]] for name, curve in curves.items()]),
        table(
            ["Ours (paper's)", "Mean squared error", "V sum", "V mix", "V max", "Figure 7"], rows
        ),
    ]
    return Study(tables, plot)
