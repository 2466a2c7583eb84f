"""The two reactor studies of Alessandri, Baglietto, Battistelli and Zavala."""

import functools
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import fsolve

from benchmarks.measure import table
from mhe_ros import Estimator, Model
from mhe_ros.models.cstr import rates
from papers.common import Study, filtered

STEPS, SETTLED = 250, 100
SENSOR_STD, DISTURBANCE_STD, PRIOR_WEIGHT = 0.0125, (0.01, 0.05), 30
HORIZONS, SENSOR_STDS = (1, 2, 3, 5, 10), (0.005, 0.0125, 0.025, 0.05)
_STEADY = ((390.0, 0.729), (340.0, 0.777))  # coolant flow and temperature
_GAIN, _PERIOD = 2000.0, 0.5


class Run(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    u: np.ndarray  # each acted before its sample


@functools.cache
def closed_loop(seed: int, is_disturbed: bool, sensor_std: float = SENSOR_STD) -> Run:
    """A proportional controller takes the reactor between two steady states."""
    random = np.random.default_rng(seed)
    x, u = np.tile([0.1367, 0.7293], (STEPS, 1)), np.full(STEPS, _STEADY[0][0])

    def implicit_euler(following: np.ndarray, start: np.ndarray, flow: float) -> np.ndarray:
        return start + _PERIOD * np.array(rates(*following, flow)) - following

    for k in range(1, STEPS):
        flow, wanted = _STEADY[k // 85 % 2]
        u[k] = np.clip(flow + _GAIN * (x[k - 1, 1] - wanted), 0, 1000)
        start = x[k - 1] + is_disturbed * _PERIOD * random.normal(0, DISTURBANCE_STD)
        x[k] = fsolve(implicit_euler, x[k - 1], args=(start, u[k]))
        assert np.abs(implicit_euler(x[k], start, u[k])).max() < 1e-8
    return Run(x, random.normal(x[:, 1], sensor_std), u)


def estimator_of(n: int, estimates_noise: bool, sensor_std: float, **settings: Any) -> Estimator:
    model = Model("hicks_ray")
    states = model.state("concentration"), model.state("temperature")
    slopes, disturbances = rates(*states, model.input("flow")), {}
    for i, (state, slope) in enumerate(zip(states, slopes, strict=True)):
        if estimates_noise:
            slope += model.disturbance(f"w{i + 1}")
            disturbances[f"w{i + 1}"] = {"std": DISTURBANCE_STD[i]}
        model.ode(state, slope)
    model.output("thermometer", states[1])
    prior = {"initial": 0.15, "std": sensor_std / PRIOR_WEIGHT**0.5}  # a reading weighs 1
    config = {
        "method": "converged",
        "arrival": "fixed" if estimates_noise else "propagated",
        "process_noise": "additive",
        "horizon": n,
        "period": _PERIOD,
        "starts": 1,
        "integrator": {"method": "implicit_euler", "substeps": 1},
        "states": {"concentration": prior | {"min": 0}, "temperature": prior | {"min": 0.1}},
        "disturbances": disturbances,
        "measurements": {"thermometer": {"std": sensor_std}},
    }
    return Estimator(model, config | settings)


def concentrations(estimator: Estimator, runs: list[Run]) -> np.ndarray:
    return np.array([filtered(estimator, run.y, run.u, _PERIOD)[:, 0] for run in runs])


def rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(errors[:, SETTLED:] ** 2)))


def advances(n: int, seeds: int) -> dict[str, np.ndarray]:
    """The disturbed plant: concentrations by run and sample."""
    runs = [closed_loop(seed, True) for seed in range(seeds)]
    found = {"truth": np.array([run.x[:, 0] for run in runs])}
    for name, method in (("Algorithm 1", "converged"), ("Algorithm 2", "one_step_ahead")):
        for estimates_noise, suffix in ((True, ""), (False, ", no w")):
            estimator = estimator_of(n, estimates_noise, SENSOR_STD, method=method)
            found[name + suffix] = concentrations(estimator, runs)
    return found


def approximate(n: int, seeds: int, sensor_std: float = SENSOR_STD) -> dict[str, np.ndarray]:
    """The undisturbed plant: concentrations by run and sample."""
    runs = [closed_loop(seed, False, sensor_std) for seed in range(seeds)]
    found = {"truth": np.array([run.x[:, 0] for run in runs])}
    for name, settings in (
        ("E°", {}),
        ("Eᵋ", {"method": "one_step_ahead", "prior_update": "optimal"}),
        ("E⁺", {"method": "one_step_ahead", "prior_update": "updated"}),
    ):
        found[name] = concentrations(estimator_of(n, False, sensor_std, **settings), runs)
    return found


def _errors(by_horizon: dict[int, dict[str, np.ndarray]], optimal: str) -> str:
    names = list(by_horizon[1])[1:]
    others = [name for name in names if not name.startswith(optimal)]
    header = ["N", *names, *(f"{name} − {optimal}" for name in others)]
    rows = [
        [n]
        + [rms(found[name] - found["truth"]) for name in names]
        + [rms(found[name] - found[optimal]) for name in others]
        for n, found in by_horizon.items()
    ]
    return table(header, rows)


def study(seeds: int = 3) -> Study:
    disturbed = {n: advances(n, seeds) for n in HORIZONS}
    quiet = {std: {n: approximate(n, seeds, std) for n in HORIZONS} for std in SENSOR_STDS}
    plot = Figure(figsize=(10, 6), layout="constrained")
    panels = plot.subplots(2, 2).ravel()
    for axes, title, found in (
        (panels[0], "Disturbed plant, N = 3", disturbed[3]),
        (panels[1], "Undisturbed plant, N = 1", quiet[SENSOR_STD][1]),
        (panels[2], "Undisturbed plant, N = 10", quiet[SENSOR_STD][10]),
    ):
        for name, values in found.items():
            axes.plot(values[0], "k--" if name == "truth" else "-", label=name, lw=0.8)
        axes.set(title=title, xlabel="sample", ylabel="concentration", ylim=(0, 0.7))
    rows = []
    for std, by_horizon in quiet.items():
        rows.append([std, *(rms(found["Eᵋ"] - found["E°"]) for found in by_horizon.values())])
        panels[3].semilogy(HORIZONS, rows[-1][1:], "o-", label=f"σ = {std}")
    panels[3].set(title="Eᵋ − E°", xlabel="N", ylabel="RMS of the difference")
    for axes in panels:
        axes.legend(ncols=2, fontsize=8)
    by_noise = table(["Eᵋ − E° at σ", *(f"N = {n}" for n in HORIZONS)], rows)
    return Study(
        [_errors(disturbed, "Algorithm 1"), _errors(quiet[SENSOR_STD], "E°"), by_noise], plot
    )
