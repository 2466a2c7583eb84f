"""Whether levels do better than others, by the configured method on readings that were not fitted.

Levels can raise the likelihood by letting the states follow what the model leaves out. That shows
when the estimator has to go on without readings, so those predictions have a veto.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mhe_ros.jit.views import Matrix, Vector
from mhe_ros.logs.runs import Run
from mhe_ros.tuning.levels import Levels, with_levels
from mhe_ros.tuning.likelihood import whitened
from mhe_ros.tuning.passes import LOST, Innovations, Kind, Passes
from mhe_ros.tuning.prediction import longest_stretch, predictions
from mhe_ros.tuning.proposals import Proposal
from mhe_ros.tuning.search import Residuals, joined

# Errors that are larger by less than this share are as good.
TOLERANCE = 0.02
# Neighbouring samples repeat each other, so chance is judged by the spread between blocks.
_BLOCKS = 10


class Fit(NamedTuple):
    """On the samples that were not fitted, per reading."""

    nis: float
    log_likelihood: float
    by_sensor: Vector  # mean squared innovation, over its expected value
    steps: int  # the longest prediction, in samples
    prediction_rms: Vector  # by sensor
    prediction_nis: float


class _Evidence(NamedTuple):
    fit: Fit
    cost: Vector  # by sample, of the prediction one step ahead and the long one


class Judge:
    def __init__(self, passes: Passes, runs: Sequence[Run], splits: Sequence[int]) -> None:
        self._passes, self._runs, self._splits = passes, runs, splits
        self._known: dict[tuple[float, ...], _Evidence] = {}

    def fit(self, levels: Levels) -> Fit:
        return self._evidence([levels])[0].fit

    def choose(self, own: Proposal, proposals: Sequence[Proposal]) -> tuple[Proposal, str]:
        """The best, and if that is `own`, why. A later proposal must beat the earlier ones."""
        best, why = own, "the fitted levels explain the later samples no better"
        of_own, *others = self._evidence([one.levels for one in (own, *proposals)])
        of_best = of_own
        for proposal, evidence in zip(proposals, others, strict=True):
            if not _is_clear_gain(of_best.cost - evidence.cost):
                continue
            errors = evidence.fit.prediction_rms, of_own.fit.prediction_rms
            if excess := _excess(*errors, len(evidence.cost)):
                why = f"with the fitted levels, long predictions are {excess:.0%} further off"
            else:
                best, of_best = proposal, evidence
        return best, why if best is own else ""

    def _evidence(self, points: Sequence[Levels]) -> list[_Evidence]:
        """Of several at once, so that workers can share them."""
        keys = [tuple(levels.values()) for levels in points]
        new = {k: levels for k, levels in zip(keys, points, strict=True) if k not in self._known}
        passes = self._passes([*new.values()], self._runs, Kind.CONFIGURED) if new else []
        for (key, levels), found in zip(new.items(), passes, strict=True):
            self._known[key] = self._gather(levels, found)
        return [self._known[key] for key in keys]

    def _gather(self, levels: Levels, found: Sequence[Innovations]) -> _Evidence:
        config = with_levels(self._passes.config, levels)
        plain = self._late([Residuals(f.errors, f.stds, f.cost) for f in found])
        near = self._late([whitened(config, *pair) for pair in zip(self._runs, found, strict=True)])
        far = self._late(predictions(self._passes, self._runs, levels))
        squares, far_squares = (
            (part.errors / part.stds.clip(1e-300)) ** 2 for part in (plain, far)
        )
        readings = np.count_nonzero(~np.isnan(near.errors[near.cost < LOST]))
        fit = Fit(
            nis=float(column_means(squares.ravel())),
            log_likelihood=-near.cost[near.cost < LOST].sum() / max(readings, 1)
            - math.log(math.tau) / 2,
            by_sensor=column_means(squares),
            steps=max(longest_stretch(run.samples) for run in self._runs),
            prediction_rms=np.sqrt(column_means(far.errors**2)),
            prediction_nis=float(column_means(far_squares.ravel())),
        )
        return _Evidence(fit, near.cost + far.cost)

    def _late(self, by_run: Sequence[Residuals]) -> Residuals:
        pairs = zip(by_run, self._splits, strict=True)
        return joined([Residuals(*(part[split:] for part in found)) for found, split in pairs])


def column_means(values: Matrix) -> Vector:
    """Over the rows that have a value. NaN if none has."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(values, axis=0) / (~np.isnan(values)).sum(axis=0))


def _is_clear_gain(gains: Vector) -> bool:
    # Unclipped, one block with a huge gain would count as doubt.
    parts = np.array_split(gains, min(_BLOCKS, len(gains)))
    blocks = np.clip([part.mean() for part in parts], -1, 1)
    return bool(gains.sum() > 0 and blocks.mean() > blocks.std() / math.sqrt(len(blocks)))


def _excess(after: Vector, before: Vector, samples: int) -> float:
    """The share by which errors grew, in the geometric mean of the sensors. Zero if that is
    within the tolerance, or may be chance among so few samples."""
    if not (has_errors := (after > 0) & (before > 0)).any():
        return 0.0
    excess = math.expm1(np.log(after[has_errors] / before[has_errors]).mean())
    return excess if excess > max(TOLERANCE, samples**-0.5) else 0.0
