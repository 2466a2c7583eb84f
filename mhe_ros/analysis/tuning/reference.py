"""Levels for a small error and an honest band, against a reference.

The cost is minus the log-density of the truth under the estimates. It falls with the error, and
rises for a band that is too narrow or too wide. The configured method makes every pass, since a
filter's errors may be quite different.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from mhe_ros.analysis.samples import Run
from mhe_ros.analysis.truth import BAND, Score, Truth
from mhe_ros.analysis.tuning.judge import TOLERANCE
from mhe_ros.analysis.tuning.levels import Levels, rounded, with_levels
from mhe_ros.analysis.tuning.passes import LOST, Kind, Passes
from mhe_ros.analysis.tuning.proposals import Proposal
from mhe_ros.analysis.tuning.search import Objective, Residuals, gaussian_cost, joined, minimise
from mhe_ros.analysis.tuning.space import Space
from mhe_ros.errors import DataError
from mhe_ros.jit.views import Matrix

_FEWEST_SAMPLES = 20
_FEWEST_INDEPENDENT = 10
_SCALINGS, _SCALED_ENOUGH = 4, 0.05


class Reference:
    """Of the samples that the truth covers, the first `share` is fitted and the rest judges."""

    def __init__(self, passes: Passes, runs: Sequence[Run], truth: Truth, share: float) -> None:
        self._passes, self._truth = passes, truth
        self._runs, self._early, self._late = list[Run](), list[Run](), list[int]()
        spans, count = [], 0
        for run in runs:
            t = run.t[run.is_sample]
            errors = truth.errors(t, np.zeros((len(t), len(passes.config.names))))
            if len(rows := np.flatnonzero(~np.isnan(errors).all(axis=1))) >= 2:
                self._late.append(int(rows[int(share * len(rows))]))
                self._runs.append(run.first(rows[-1] + 1))
                self._early.append(run.first(self._late[-1]))
                spans.append((t[rows[0]], t[rows[-1]]))
                count += len(rows)
        if count < _FEWEST_SAMPLES:
            times = ", ".join(f"{run.t[0]:.12g} to {run.t[-1]:.12g}" for run in runs[:5])
            raise DataError(
                f"{truth.path} covers {count} samples, and tuning needs {_FEWEST_SAMPLES} or more; "
                f"the samples that are used have the times {times}"
            )
        if any(one[1] > other[0] for one, other in itertools.pairwise(sorted(spans))):
            raise DataError(
                f"{truth.path} cannot be the truth of several runs with the same times; "
                "give only the logs of its own run"
            )
        self._known: dict[tuple[float, ...], Residuals] = {}

    def choose(self, own: Proposal, likely: Proposal, free: Sequence[str]) -> tuple[Proposal, str]:
        """The best, and if that is `own`, why. `likely` is what the readings alone speak for."""
        space = Space(self._passes.config, self._runs, free)
        starts = [own] if likely is own else [own, likely]
        scaled = [self._scaled(space, start) for start in starts]
        costs = [found.cost.sum() for found in self._fitted([p.levels for p in scaled])]
        proposals = [*starts, *scaled, self._refined(scaled[int(np.argmin(costs))].levels, free)]
        best = min(
            (p for p in proposals if self._excess(p.levels, own.levels) <= TOLERANCE),
            key=lambda proposal: self._held_out(proposal.levels).cost.sum(),
        )
        return best, "no fitted levels come closer to the later truth" if best is own else ""

    def scores(self, levels: Levels) -> dict[str, Score]:
        found, scores = self._held_out(levels), {}
        for i, name in enumerate(self._passes.config.names):
            if (is_known := ~np.isnan(found.errors[:, i])).any():
                errors, stds = np.abs(found.errors[is_known, i]), found.stds[is_known, i]
                rmse, inside = math.sqrt(np.mean(errors**2)), float(np.mean(errors <= BAND * stds))
                scores[name] = Score(rmse, errors.max(), inside)
        return scores

    def _scaled(self, space: Space, start: Proposal) -> Proposal:
        """All bands wider or narrower alike, until they hold the truth 95 % of the time."""
        levels, shift = start.levels, 0.0
        for _ in range(_SCALINGS):
            sizes = np.abs(_standardised(self._fitted([levels])[0]))
            size = np.nanquantile(sizes, 0.95) / BAND if np.isfinite(sizes).any() else 1.0
            if not size > 0 or abs(math.log(size)) < _SCALED_ENOUGH:
                break
            shift += math.log(size)
            levels = start.levels | rounded(space.scaled(start.levels, shift))
        source = "the most likely ones" if start.basis else "yours"
        return Proposal(levels, {}, f"They are {source}, scaled for a band that holds the truth.")

    def _refined(self, start: Levels, free: Sequence[str]) -> Proposal:
        found = self._fitted([start])[0]
        objective = Objective(
            self._fitted,
            weight=_independent_share(_standardised(found)),
            prior_std=1.0,
            difference=0.05,  # Gates and bounds make the cost rough.
            settled=0.2,
            iterations=8,
        )
        space = Space(with_levels(self._passes.config, start), self._runs, free)
        levels = minimise(objective, space, start).levels
        levels |= rounded({key: levels[key] for key in free})
        return self._scaled(space, Proposal(levels, {}, ""))._replace(
            basis="They are fitted to the truth."
        )

    def _excess(self, levels: Levels, own: Levels) -> float:
        """The logarithm of the errors' ratio, in the mean of the quantities."""
        pairs = zip(self.scores(levels).values(), self.scores(own).values(), strict=True)
        ratios = [a.rmse / b.rmse for a, b in pairs if a.rmse and b.rmse]
        return float(np.log(ratios).mean()) if ratios else 0.0

    def _fitted(self, points: Sequence[Levels]) -> list[Residuals]:
        return [joined(by_run) for by_run in self._residuals(points, self._early)]

    def _held_out(self, levels: Levels) -> Residuals:
        if (key := tuple(levels.values())) not in self._known:
            pairs = zip(self._residuals([levels], self._runs)[0], self._late, strict=True)
            self._known[key] = joined([Residuals(*(p[k:] for p in found)) for found, k in pairs])
        return self._known[key]

    def _residuals(self, points: Sequence[Levels], runs: Sequence[Run]) -> list[list[Residuals]]:
        by_point = []
        for passes in self._passes(points, runs, Kind.CONFIGURED):
            by_run = []
            for run, found in zip(runs, passes, strict=True):
                errors = self._truth.errors(run.t[run.is_sample], found.values)
                # No level widens the band of what is given as exact.
                cost = gaussian_cost(
                    np.where(found.value_stds > 0, errors, np.nan), found.value_stds
                )
                by_run.append(
                    Residuals(errors, found.value_stds, cost + LOST * (found.cost == LOST))
                )
            by_point.append(by_run)
        return by_point


def _standardised(found: Residuals) -> Matrix:
    return found.errors / np.where(found.stds > 0, found.stds, np.nan)


def _independent_share(sizes: Matrix) -> float:
    """(1 - ρ) / (1 + ρ), where neighbouring errors correlate by ρ."""
    rows = np.count_nonzero(np.isfinite(sizes).any(axis=1))
    if not (total := np.nansum(sizes**2)):
        return 1.0
    rho = 1 - np.nansum(np.diff(sizes, axis=0) ** 2) / total / 2
    return min(max((1 - rho) / max(1 + rho, 1.0), _FEWEST_INDEPENDENT / rows), 1.0)
