"""Going on after trouble: a solve that failed, a jump, or an estimate that the readings refute."""

import numpy as np

from mhe_ros.config.records import Config
from mhe_ros.config.variables import DEFAULT_GATE
from mhe_ros.estimator import priors
from mhe_ros.estimator.beginning import started
from mhe_ros.estimator.phases import Phases
from mhe_ros.estimator.progress import Progress
from mhe_ros.estimator.reopening import MOST_PATIENCE, PATIENCE, Reopening
from mhe_ros.methods.flags import RESTARTED, UNUSABLE
from mhe_ros.solver.records import MODEL_FAILED, SAW_JUMP
from mhe_ros.solver.solver import Solver

# So many samples in a row on which the model fails mean that the estimate has left its domain.
_MOST_FAILURES = 10
_RELAPSE = 200  # samples


class Recovery:
    def __init__(self, solver: Solver, config: Config, progress: Progress, phases: Phases) -> None:
        self._solver, self._problem = solver, solver.problem
        self._progress, self._phases = progress, phases
        is_guarded = config.method.safeguards and config.method.kind.is_moving
        self._reopening = Reopening(solver, config, phases.search) if is_guarded else None

    def empty_window(self, prior: priors.Prior) -> None:
        """The next sample begins a new window."""
        progress = self._progress
        self._solver.empty_window(*prior)
        self._solver.window.algebraic[0] = progress.algebraics
        progress.nodes = progress.searched = progress.failures = 0
        progress.rivals = ()
        self._phases.discard()

    def restart_if_lost(self, config: Config, t: float, flags: int) -> int | None:
        """If the sample in the buffers was solved again from a new prior, its new flags."""
        progress = self._progress
        progress.failures = progress.failures + 1 if self._newest_failed(flags) else 0
        if (prior := self._prior_to_restart_from(config, flags)) is None:
            return None
        self.empty_window((started(prior[0], self._problem, config, t), prior[1]))
        again = self._phases.estimate(t)
        if again & UNUSABLE:
            self._problem.sample.reading[:] = np.nan
            self.empty_window(priors.configured_prior(config))
            again = self._phases.estimate(t)
        if again & UNUSABLE:  # Not even the prior alone is solvable: report it as it is.
            self._problem.active_set.count = 0
            self._solver.accept_sample()
            self._solver.report_iterate()
        return flags & (UNUSABLE | MODEL_FAILED | SAW_JUMP) | RESTARTED | again

    def replace_if_refuted(self) -> bool:
        """If the states were put right not long ago, the parameters are to blame."""
        progress, inputs = self._progress, self._problem.sample.inputs
        if progress.rivals or not (self._reopening and self._reopening.is_due(progress.patience)):
            return False
        since, pending = progress.nodes - progress.recovered, inputs.copy()
        has_recovered = self._reopening.attempt(not 0 <= since < _RELAPSE + self._problem.horizon)
        inputs[:] = pending
        progress.patience = PATIENCE if has_recovered else min(2 * progress.patience, MOST_PATIENCE)
        progress.recovered = float(progress.nodes) if has_recovered else progress.recovered
        return has_recovered

    def _newest_failed(self, flags: int) -> bool:
        linear, last = self._problem.linear, self._problem.last
        return bool(
            flags & MODEL_FAILED
            and (linear.node_failed[last] or (last and linear.interval_failed[last - 1]))
        )

    def _prior_to_restart_from(self, config: Config, flags: int) -> priors.Prior | None:
        last, result = self._progress.last, self._problem.result
        if flags & UNUSABLE or self._progress.failures >= _MOST_FAILURES:
            return priors.prior_after_failure(config, last)
        if flags & SAW_JUMP and last is not None:
            with np.errstate(all="ignore"):
                deviations = np.nanmax(np.abs(result.innovation) / result.innovation_std)
            if deviations > DEFAULT_GATE:
                return priors.prior_after_jump(config, last, deviations)
        return None
