"""Fitting noise levels and correlation times to logs.

Fits to the first part of each run only propose levels. The configured method then runs on the
rest, and a proposal replaces the user's levels only if it does better there.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from mhe_ros.config.records import Config
from mhe_ros.errors import DataError
from mhe_ros.logs.runs import Run
from mhe_ros.logs.truth import Score, Truth
from mhe_ros.progress_bar import progress
from mhe_ros.tuning.judge import Fit, Judge
from mhe_ros.tuning.levels import Levels, free_levels, levels_of
from mhe_ros.tuning.passes import Passes
from mhe_ros.tuning.proposals import UNDETERMINED, Proposal, ReadingsFit
from mhe_ros.tuning.reference import Reference
from mhe_ros.tuning.trusted_readings import without_stuck
from mhe_ros.workers import Workers, spreading

__all__ = ["FITTED_SHARE", "MOST_SAMPLES", "UNDETERMINED", "Fit", "Tuning", "free_levels", "tune"]

FITTED_SHARE = 0.7
MOST_SAMPLES = 20_000  # of a run, by default
_FEWEST_SAMPLES = 20
_WORTH_WORKERS = 0.2  # seconds for one gradient


@dataclass(frozen=True)
class Tuning:
    levels: Levels  # those that were free
    errors: Levels  # the standard errors of their logarithms, where the readings decided them
    before: Fit
    after: Fit
    fitted: int  # samples
    held_out: int
    outliers: int
    has_settled: bool
    basis: str  # what the levels rest on, in words
    why_kept: str  # empty unless the user's levels stay
    scores: dict[str, tuple[Score, Score]]  # against the later truth: before, after


def tune(
    config: Config,
    runs: Sequence[Run],
    free: Sequence[str],
    workers: Workers = -1,
    truth: Truth | None = None,
) -> Tuning:
    _require_samples(runs, "the logs have")
    usable = [run for run in without_stuck(config, runs) if run.samples >= 2]
    _require_samples(usable, "without repeated values the logs have")
    own = Proposal(levels_of(config), {}, "")
    with spreading(workers) as spread, progress(None, "passes", title="Tuning") as advance:
        passes = Passes(config, usable, advance)
        reference = Reference(passes, runs, truth, FITTED_SHARE) if truth else None
        fit = ReadingsFit(passes, usable, free, FITTED_SHARE)
        share = FITTED_SHARE * (len(free) + 1)
        if isinstance(workers, str) or passes.seconds(usable) * share > _WORTH_WORKERS:
            passes.spread = spread
        proposals = fit.proposals()
        judge = Judge(passes, usable, fit.splits)
        best, why_kept = judge.choose(own, proposals)
        if why_kept and (widened := fit.widened()) and not judge.choose(own, [widened])[1]:
            best, why_kept = widened, ""
        scores = {}
        if reference:
            best, why_kept = reference.choose(own, best, free)
            before, after = reference.scores(own.levels), reference.scores(best.levels)
            scores = {name: (before[name], after[name]) for name in before}
        return Tuning(
            levels={key: best.levels[key] for key in free},
            errors=best.errors,
            before=judge.fit(own.levels),
            after=judge.fit(best.levels),
            fitted=sum(fit.splits),
            held_out=sum(run.samples for run in usable) - sum(fit.splits),
            outliers=fit.outliers,
            has_settled=best.has_settled,
            basis=best.basis,
            why_kept=why_kept,
            scores=scores,
        )


def _require_samples(runs: Sequence[Run], subject: str) -> None:
    sizes = [run.samples for run in runs]
    if sum(sizes) < _FEWEST_SAMPLES or min(sizes) < 2:
        raise DataError(
            f"tuning needs {_FEWEST_SAMPLES} samples or more, and {subject} {sum(sizes)}"
        )
