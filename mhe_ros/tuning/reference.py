"""Levels for a small error and an honest band, against a reference.

The cost is minus the log-density of the truth under the estimates. It falls with the error, and
rises for a band that is too narrow or too wide. The configured method makes every pass, since a
filter's errors may be quite different.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from mhe_ros.errors import DataError
from mhe_ros.jit.views import Matrix, Vector
from mhe_ros.logs.runs import Run
from mhe_ros.logs.truth import BAND, Score, Truth
from mhe_ros.tuning.judge import TOLERANCE, column_means
from mhe_ros.tuning.levels import Levels, rounded, with_levels
from mhe_ros.tuning.passes import LOST, Kind, Passes
from mhe_ros.tuning.proposals import Proposal
from mhe_ros.tuning.search import Objective, Residuals, gaussian_cost, joined, minimise
from mhe_ros.tuning.space import Space

_FEWEST_SAMPLES = 20
_FEWEST_INDEPENDENT = 10
_FEWEST_DEGREES = 3  # With fewer, Student's t has no variance.
_SCALINGS, _SCALED_ENOUGH = 4, 0.05
_LEAST_GAIN = 0.1  # in cost, as from errors that are 5 % smaller
_MOST_NIS, _NIS_DOUBT = 1.5, 0.1
_FAR = 5.0  # An outlier's innovation counts as so many standard deviations.


class _Trial(NamedTuple):
    early: Residuals  # against the truth that is fitted
    late: Residuals
    nis: Vector  # by sensor

    @property
    def cost(self) -> float:
        """Errors are slow, so a band that suits one part alone shows little: both count alike."""
        return sum(
            part.cost.sum() / max(np.count_nonzero(~np.isnan(part.errors)), 1)
            for part in (self.early, self.late)
        )


class Reference:
    """Of the samples that the truth covers, the first `share` is fitted and the rest judges."""

    def __init__(self, passes: Passes, runs: Sequence[Run], truth: Truth, share: float) -> None:
        self._passes, self._truth = passes, truth
        self._runs, self._splits = list[Run](), list[int]()
        spans, count = [], 0
        for run in runs:
            t = run.t[run.is_sample]
            errors = truth.errors(t, np.zeros((len(t), len(passes.config.names))))
            if len(rows := np.flatnonzero(~np.isnan(errors).all(axis=1))) >= 2:
                self._splits.append(int(rows[int(share * len(rows))]))
                self._runs.append(run.first(rows[-1] + 1))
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
        self._known: dict[tuple[float, ...], _Trial] = {}

    def choose(self, own: Proposal, likely: Proposal, free: Sequence[str]) -> tuple[Proposal, str]:
        """The best, and if that is `own`, why. `likely` is what the readings alone speak for."""
        space = Space(self._passes.config, self._runs, free)
        starts = [own] if likely is own else [own, likely]
        scaled = [self._scaled(space, start) for start in starts]
        start = min(scaled, key=lambda proposal: self._trial(proposal.levels).cost)
        refined = Proposal(self._refined(start.levels, free), {}, "They are fitted to the truth.")
        proposals = [*starts, *scaled, refined, self._scaled(space, refined)]
        best = min(
            (p for p in proposals if p is own or self._is_harmless(p.levels, own.levels)),
            key=lambda p: self._trial(p.levels).cost - _LEAST_GAIN * (p is own),
        )
        if best is own:
            return own, "no fitted levels do better against the later truth"
        wider = self._for_other_runs(space, best)
        return wider if self._is_harmless(wider.levels, own.levels) else best, ""

    def scores(self, levels: Levels) -> dict[str, Score]:
        """On the later part."""
        found, scores = self._trial(levels).late, {}
        for i, name in enumerate(self._passes.config.names):
            if (is_known := ~np.isnan(found.errors[:, i])).any():
                errors, stds = np.abs(found.errors[is_known, i]), found.stds[is_known, i]
                rmse, inside = math.sqrt(np.mean(errors**2)), float(np.mean(errors <= BAND * stds))
                scores[name] = Score(rmse, errors.max(), inside)
        return scores

    def _scaled(self, space: Space, start: Proposal) -> Proposal:
        """All bands wider or narrower alike, until they hold the truth 95 % of the time.

        That is asked of the later part too. It is only one number, and errors often grow."""
        levels, shift = start.levels, 0.0
        for _ in range(_SCALINGS):
            trial = self._trial(levels)
            size = max(_needed_width(trial.early), _needed_width(trial.late))
            if not size > 0 or abs(math.log(size)) < _SCALED_ENOUGH:
                break
            shift += math.log(size)
            levels = start.levels | rounded(space.scaled(start.levels, shift))
        basis = f"{start.basis or 'They are yours.'} Then all were scaled for an honest band."
        return Proposal(levels, {}, basis)

    def _for_other_runs(self, space: Space, start: Proposal) -> Proposal:
        """A band that just fits a few slow errors is too narrow for the next ones."""
        trial = self._trial(start.levels)
        degrees = _degrees_of_freedom(_standardised(joined([trial.early, trial.late])))
        factor = float(stdtrit(degrees, 0.975)) / BAND
        if math.log(factor) < _SCALED_ENOUGH:
            return start
        basis = (
            f"{start.basis} The truth shows only about {degrees:.0f} independent errors, "
            f"so the bands are {factor:.2f} times as wide again."
        )
        levels = start.levels | rounded(space.scaled(start.levels, math.log(factor)))
        return Proposal(levels, {}, basis)

    def _refined(self, start: Levels, free: Sequence[str]) -> Levels:
        weight = _independent_share(_standardised(self._trial(start).early))

        def residuals(points: Sequence[Levels]) -> list[Residuals]:
            runs = [run.first(split) for run, split in zip(self._runs, self._splits, strict=True)]
            return [_with_innovations(trial, weight) for trial in self._trials(points, runs)]

        # Gates and bounds make the cost rough, hence the wide differences.
        objective = Objective(residuals, weight, 1.0, difference=0.05, settled=0.2, iterations=8)
        space = Space(with_levels(self._passes.config, start), self._runs, free)
        levels = minimise(objective, space, start).levels
        return levels | rounded({key: levels[key] for key in free})

    def _is_harmless(self, levels: Levels, own: Levels) -> bool:
        """The later errors are no larger, and no sensor would newly seem to be at fault."""
        pairs = zip(self.scores(levels).values(), self.scores(own).values(), strict=True)
        ratios = [a.rmse / b.rmse for a, b in pairs if a.rmse and b.rmse] or [1.0]
        is_too_sure = self._trial(levels).nis > np.maximum(self._trial(own).nis, _MOST_NIS)
        return bool(np.log(ratios).mean() <= TOLERANCE and not is_too_sure.any())

    def _trial(self, levels: Levels) -> _Trial:
        if (key := tuple(levels.values())) not in self._known:
            self._known[key] = self._trials([levels], self._runs)[0]
        return self._known[key]

    def _trials(self, points: Sequence[Levels], runs: Sequence[Run]) -> list[_Trial]:
        trials = []
        for passes in self._passes(points, runs, Kind.CONFIGURED):
            early, late, squares = [], [], []
            for run, split, found in zip(runs, self._splits, passes, strict=True):
                errors = self._truth.errors(run.t[run.is_sample], found.values)
                stds = found.value_stds
                # No level widens the band of what is given as exact.
                cost = gaussian_cost(np.where(stds > 0, errors, np.nan), stds)
                cost[found.cost == LOST] = LOST
                early.append(Residuals(errors[:split], stds[:split], cost[:split]))
                late.append(Residuals(errors[split:], stds[split:], cost[split:]))
                squares.append((found.errors / found.stds.clip(1e-300)).clip(-_FAR, _FAR) ** 2)
            nis = np.nan_to_num(column_means(np.concatenate(squares)))
            trials.append(_Trial(joined(early), joined(late), nis))
        return trials


def _with_innovations(trial: _Trial, weight: float) -> Residuals:
    """The fitted errors in one column, and a penalty for each sensor whose NIS is above 1."""
    excess = np.log(trial.nis.clip(1)) / _NIS_DOUBT / math.sqrt(weight)
    errors, stds, cost = trial.early
    flat = Residuals(errors.ravel(), stds.ravel(), cost)
    return joined([flat, Residuals(excess, np.ones(len(excess)), excess**2 / 2)])


def _standardised(found: Residuals) -> Matrix:
    return found.errors / np.where(found.stds > 0, found.stds, np.nan)


def _needed_width(found: Residuals) -> float:
    """As a factor on the bands. Zero if there are none."""
    sizes = np.abs(_standardised(found))
    return float(np.nanquantile(sizes, 0.95)) / BAND if np.isfinite(sizes).any() else 0.0


def _independent_share(sizes: Matrix) -> float:
    """(1 - ρ) / (1 + ρ), where neighbouring errors correlate by ρ."""
    rows = np.count_nonzero(np.isfinite(sizes).any(axis=1))
    if not (total := np.nansum(sizes**2)):
        return 1.0
    rho = 1 - np.nansum(np.diff(sizes, axis=0) ** 2) / total / 2
    return min(max((1 - rho) / max(1 + rho, 1.0), _FEWEST_INDEPENDENT / rows), 1.0)


def _degrees_of_freedom(sizes: Matrix) -> float:
    """Of their mean square, after Bartlett: n / Σ ρ² over all lags. The mean of the columns, as
    those often share their errors."""
    degrees = []
    for column in sizes.T:
        # The few huge errors of a poor start would pass for white noise.
        if (known := column[np.isfinite(column)].clip(-_FAR, _FAR)).any():
            power = np.abs(np.fft.fft(known, 2 * len(known))) ** 2
            degrees.append(len(known) * power.mean() ** 2 / np.mean(power**2))
    return max(float(np.mean(degrees or [math.inf])), _FEWEST_DEGREES)
