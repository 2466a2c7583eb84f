"""Levels that the readings of the runs' first parts speak for."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mhe_ros.errors import MheError
from mhe_ros.logs.runs import Run
from mhe_ros.tuning.levels import Levels, is_time, levels_of, rounded
from mhe_ros.tuning.likelihood import likelihood
from mhe_ros.tuning.passes import LOST, Kind, Passes
from mhe_ros.tuning.search import Minimum, minimise
from mhe_ros.tuning.space import Space
from mhe_ros.tuning.trusted_readings import remove_outliers, warn_of_outliers

# A level is undetermined if the standard error of its logarithm is larger.
UNDETERMINED = 0.5
_OUTLIER_ROUNDS = 5
_PLAUSIBLE = 0.5  # a loss of log-likelihood: that of one standard error
# At no correlation the likelihood is level, so a search starts from this widening.
_SOME_WIDENING = 0.3


class Proposal(NamedTuple):
    levels: Levels  # all of them
    errors: Levels
    basis: str
    has_settled: bool = True


class ReadingsFit:
    """It takes the outliers out of `runs`."""

    def __init__(
        self, passes: Passes, runs: Sequence[Run], free: Sequence[str], share: float
    ) -> None:
        self._passes, self._runs, self._free = passes, runs, free
        self._own, self._share = levels_of(passes.config), share
        self.outliers = 0
        self._remove_outliers(self._own, absurd_only=True)

    @property
    def splits(self) -> list[int]:
        """For each run, the number of samples that are fitted."""
        return [int(self._share * run.samples) or 1 for run in self._runs]

    def proposals(self) -> list[Proposal]:
        """The most likely levels under the user's correlation times, then with those fitted."""
        sizes, start = [key for key in self._free if not is_time(key)], self._own
        for rounds_left in reversed(range(_OUTLIER_ROUNDS)):
            plain = self._most_likely(sizes, start)
            start = plain.levels
            if not rounds_left or not self._remove_outliers(start):
                break
        self._inspect(start)
        return [
            Proposal(
                self._own | rounded(self._cautious(found)),
                found.errors,
                "They are the most likely ones.",
                found.has_settled,
            )
            for found in (plain, self._correlated(plain))
            if found
        ]

    def widened(self) -> Proposal | None:
        """The user's levels times one factor, which leaves the estimates nearly as they are.

        Never below 1: small innovations do not show that the slow errors are small too.
        """
        found = self._passes([self._own], self._early(), Kind.CONFIGURED)[0]
        with np.errstate(all="ignore"):
            squares = np.concatenate([(part.errors / part.stds).ravel() ** 2 for part in found])
        squares = squares[np.isfinite(squares)]
        if not len(squares) or (factor := math.sqrt(squares.mean())) <= 1:
            return None
        levels = rounded({key: factor * self._own[key] for key in self._free if not is_time(key)})
        basis = f"They are yours times {factor:.3g}, as the most likely ones did no better."
        return Proposal(self._own | levels, {}, basis)

    def _correlated(self, plain: Minimum) -> Minimum | None:
        if not (times := [key for key in self._free if is_time(key)]):
            return None
        space = Space(self._passes.config, self._runs, times)
        start = plain.levels | space.levels(np.maximum(space.origin, _SOME_WIDENING))
        found = self._most_likely(self._free, start)
        shifts = np.abs(space.point(found.levels) - space.origin)
        unclear = [k for k, shift in zip(times, shifts, strict=True) if shift < 2 * found.errors[k]]
        if unclear == times:
            return None
        if unclear:
            clear = [key for key in self._free if key not in unclear]
            found = self._most_likely(clear, found.levels | {k: self._own[k] for k in unclear})
        return found

    def _cautious(self, found: Minimum) -> Levels:
        """The fitted levels. One that the data cannot tell from zero would sink and make the
        estimator too sure, so it goes back towards the user's as far as the data allow."""
        levels, objective = dict(found.levels), likelihood(self._passes, self._early())

        def cost(key: str, level: float) -> float:
            return float(objective.residuals([levels | {key: level}])[0].cost.sum())

        for key, error in found.errors.items():
            low, high = levels[key], self._own[key]
            if error <= UNDETERMINED or is_time(key) or low > 0.99 * high:
                continue
            most = cost(key, low) + _PLAUSIBLE
            if cost(key, high) <= most:
                low = high
            while high > 1.3 * low:
                middle = math.sqrt(low * high)
                low, high = (middle, high) if cost(key, middle) <= most else (low, middle)
            levels[key] = low
        return {key: levels[key] for key in found.errors}

    def _most_likely(self, keys: Sequence[str], start: Levels) -> Minimum:
        space = Space(self._passes.config, self._runs, keys)
        return minimise(likelihood(self._passes, self._early()), space, start)

    def _early(self) -> list[Run]:
        return [run.first(count) for run, count in zip(self._runs, self.splits, strict=True)]

    def _remove_outliers(self, levels: Levels, absurd_only: bool = False) -> int:
        found = self._passes([levels], self._runs)[0]
        removed = remove_outliers(self._passes.config, self._runs, found, absurd_only)
        self.outliers += removed
        return removed

    def _inspect(self, levels: Levels) -> None:
        passes = self._passes([levels], self._early())[0]
        costs = np.concatenate([found.cost for found in passes])
        if (lost := np.mean(costs == LOST)) > 0.5:
            raise MheError(
                f"the model fails or is far off at {lost:.0%} of the samples, so no noise level "
                "fits; `mhe-ros check` with the log may say why"
            )
        warn_of_outliers(self._passes.config, passes)
