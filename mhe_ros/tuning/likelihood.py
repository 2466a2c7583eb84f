"""The likelihood of the readings, one step ahead, where a sensor's errors may be correlated.

The estimator allows for correlation only by a wider variance, so its innovations e stay
correlated, and their plain likelihood would always prefer none. Here each is first freed of what
the sensor's last residual r foretells. With ρ = exp(-Δt / τ), and the variances P⁻ and P⁺ of the
output before this reading and after the last one,

    e - ρ r    has the variance    P⁻ - 2 ρ min(P⁻, P⁺) + ρ² P⁺ + (1 - ρ²) σ².

That is the differencing of measurements, for outputs that change little between two readings.
"""

from collections.abc import Sequence

import numpy as np

from mhe_ros.config.records import Config
from mhe_ros.logs.runs import Run
from mhe_ros.tuning.levels import Levels, with_levels
from mhe_ros.tuning.passes import LOST, Innovations, Passes
from mhe_ros.tuning.search import Objective, Residuals, gaussian_cost, joined
from mhe_ros.tuning.trusted_readings import is_censored, sensor_stds


def likelihood(passes: Passes, runs: Sequence[Run]) -> Objective:
    def residuals(points: Sequence[Levels]) -> list[Residuals]:
        configs = [with_levels(passes.config, levels) for levels in points]
        return [
            joined([whitened(config, *pair) for pair in zip(runs, found, strict=True)])
            for config, found in zip(configs, passes(points, runs), strict=True)
        ]

    # On a long run the last hundredths of a nat are not worth their passes.
    return Objective(residuals, settled=max(0.05, 1e-4 * sum(run.samples for run in runs)))


def whitened(config: Config, run: Run, found: Innovations) -> Residuals:
    censored, sigmas = is_censored(config, run), sensor_stds(config, run)
    plain = np.where(censored, np.nan, found.errors)
    errors, stds, widened = plain.copy(), found.stds.copy(), found.stds.copy()
    times = run.t[run.is_sample]
    for j, sensor in enumerate(config.measurements):
        rows = np.flatnonzero(~np.isnan(plain[:, j]))
        if not sensor.correlation_time or len(rows) < 2:
            continue
        rho = np.exp(-np.diff(times[rows], prepend=-np.inf) / sensor.correlation_time)
        noise = sigmas[rows, j] ** 2
        before = (found.stds[rows, j] ** 2 - noise).clip(0)
        wide = noise * (1 + rho) / (1 - rho).clip(1e-12)
        left = wide / (before + wide).clip(1e-300)  # the share of an innovation that stays
        after = np.roll(before * left, 1)
        errors[rows, j] -= rho * np.roll(plain[rows, j] * left, 1)
        stds[rows, j] = np.sqrt(
            before - 2 * rho * np.minimum(before, after) + rho**2 * after + (1 - rho**2) * noise
        )
        widened[rows, j] = np.sqrt(before + wide)
    # The estimator's own cost also knows how simultaneous readings depend on each other.
    together = np.where(censored.any(axis=1), 0.0, found.cost - gaussian_cost(plain, widened))
    cost = np.where(found.cost == LOST, LOST, gaussian_cost(errors, stds) + together)
    return Residuals(errors, stds, cost)
