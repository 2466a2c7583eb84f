"""The reactor example: a simulated plant that fouls, and how well an estimator followed it."""

import itertools
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import casadi as ca
import numpy as np

from mhe_ros.config.parse import example_folder
from mhe_ros.declaration.quantities import stack
from mhe_ros.estimator.estimator import Estimator
from mhe_ros.files import replacing
from mhe_ros.jit.views import Matrix, Vector
from mhe_ros.models.cstr import cstr

SAMPLES, FOULING_AT = 400, 200
NAMES = ("concentration", "temperature", "heat_transfer")
_START, _PROCESS_STD, _SENSOR_STD = (0.1367, 0.7293), 0.001, 0.0125
_FLOWS, _FLOW_LASTS = (390.0, 340.0), 60
PLOT_SUFFIXES = ("", ".png", ".jpg", ".svg", ".pdf")


class Moment(NamedTuple):
    t: float
    reading: float
    coolant_flow: float  # from t on
    truth: dict[str, float]


def reactor_run(seed: int = 0, flows: tuple[float, ...] = _FLOWS) -> Iterator[Moment]:
    """It has no end. CasADi integrates it, so that the truth owes nothing to the estimator."""
    model, random = cstr(), np.random.default_rng(seed)
    ode = {
        "x": stack(model.states),
        "p": stack(model.inputs + model.parameters),
        "ode": ca.vertcat(*model.dynamics.values()),
    }
    advance, x = ca.integrator("plant", "rk", ode, 0, 1), np.array(_START)
    for k in itertools.count():
        flow, factor = flows[k // _FLOW_LASTS % len(flows)], 1.0 if k < FOULING_AT else 0.8
        truth = dict(zip(NAMES, [*x.tolist(), factor], strict=True))
        yield Moment(float(k), float(random.normal(x[1], _SENSOR_STD)), flow, truth)
        x = random.normal(advance(x0=x, p=[flow, factor])["xf"].full().ravel(), _PROCESS_STD)


@dataclass(frozen=True)
class ReactorResult:
    """A row for each sample, and a column for each of NAMES or each phase."""

    t: Vector
    truth: Matrix
    readings: Vector
    values: Matrix
    stds: Matrix
    phases: Matrix

    @property
    def concentration_rmse(self) -> float:
        return float(np.sqrt(np.mean((self.values - self.truth)[self.t > 50, 0] ** 2)))

    @property
    def factor_error(self) -> float:
        return float(abs(np.mean((self.values - self.truth)[self.t >= SAMPLES - 100, 2])))

    def summary(self) -> str:
        preparation, estimation = 1e6 * np.median(self.phases, axis=0)
        return (
            f"concentration: RMSE {self.concentration_rmse:.4f} after sample 50\n"
            f"heat transfer: mean error {self.factor_error:.4f} over the last 100 samples\n"
            f"median times:  preparation {preparation:.0f} µs, estimation {estimation:.0f} µs"
        )

    def plot(self, path: Path) -> None:
        from matplotlib.figure import Figure  # Slow to import.

        figure = Figure(figsize=(8, 5), layout="constrained")
        for i, axes in enumerate(figure.subplots(3, sharex=True)):
            value, band = self.values[:, i], 1.96 * self.stds[:, i]
            if NAMES[i] == "temperature":
                axes.plot(self.t, self.readings, ".", color="0.6", markersize=2, label="readings")
            axes.fill_between(
                self.t, value - band, value + band, alpha=0.25, lw=0, label="95 % band"
            )
            axes.plot(self.t, value, label="estimate", lw=1.2)
            axes.plot(self.t, self.truth[:, i], "k--", label="truth", lw=0.9)
            low, high = (value - band)[10:].min(), (value + band)[10:].max()
            axes.set(ylabel=NAMES[i], ylim=(low - (high - low) / 8, high + (high - low) / 8))
        axes.set(xlabel="sample", xlim=(0, SAMPLES))
        figure.axes[0].legend(
            *figure.axes[1].get_legend_handles_labels(),
            ncols=4,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            frameon=False,
        )
        with replacing(path) as partial:
            figure.savefig(partial, format=path.suffix[1:] or "png", dpi=110)


def run_in_process(seed: int = 0) -> ReactorResult:
    estimator = Estimator.from_file(example_folder() / "cstr.yaml")
    moments, estimates, phases = list(itertools.islice(reactor_run(seed), SAMPLES)), [], []
    for moment in moments:
        started = time.perf_counter()
        estimator.prepare(moment.t)
        prepared = time.perf_counter()
        estimates.append(estimator.estimate([moment.reading]))
        phases.append((prepared - started, time.perf_counter() - prepared))
        estimator.set_input(moment.t, [moment.coolant_flow])
    return ReactorResult(
        t=np.array([moment.t for moment in moments]),
        truth=np.array([list(moment.truth.values()) for moment in moments]),
        readings=np.array([moment.reading for moment in moments]),
        values=np.array([estimate.values for estimate in estimates]),
        stds=np.array([estimate.stds for estimate in estimates]),
        phases=np.array(phases),
    )
