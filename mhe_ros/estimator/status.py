"""The flags of a sample, in words."""

import itertools
import logging

import numpy as np

from mhe_ros.assembly import limits_of
from mhe_ros.config.records import Config
from mhe_ros.methods.flags import (
    COST_ROSE,
    NOT_CONVERGED,
    NOT_PROJECTED,
    NOT_SECOND_ORDER,
    RESTARTED,
)
from mhe_ros.solver import records
from mhe_ros.solver.records import NOT_FINITE, QP_FAILED, Problem

logger = logging.getLogger("mhe_ros")

OK, PREDICTED, RECOVERED, GAP = "ok", "predicted", "recovered", "gap"
_OF_SIGNALS = ("inconsistent", "stuck", "silent")

_LASTING = ("inconsistent", "stuck", "relaxed", "model_failed", "diverged", "qp_failed")
_WORDS = {
    records.PREDICTED: PREDICTED,
    RESTARTED: "restarted",
    NOT_FINITE: "diverged",
    QP_FAILED: "qp_failed",
    records.MODEL_FAILED: "model_failed",
    records.TOO_STIFF: "too_stiff",
    NOT_CONVERGED: "not_converged",
    records.SAW_JUMP: "jump",
    records.SAW_INVALID_INPUT: "invalid_input",
    NOT_SECOND_ORDER: "update_rejected: second_order",
    COST_ROSE: "update_rejected: cost",
    NOT_PROJECTED: "update_rejected: infeasible",
}
_ADVICE = {
    records.TOO_STIFF: "The model is too stiff for {integrator} at this step, so shorter "
    "steps are taken. Raise `substeps`, or use `integrator: {{method: radau}}`.",
    records.MODEL_FAILED: "The model gave no finite value, or its equations had no solution, near "
    "the estimate. The estimator goes on without it there. Bounds that keep the states where the "
    "model is defined will help.",
    NOT_FINITE: "The estimate diverged, and the estimator started again from its prior.",
    QP_FAILED: "The inequalities could not be solved, and the estimator started again.",
}


def words_of(status: str) -> list[str]:
    """The kinds of event in a status, without the names that they concern."""
    return [part.partition(":")[0] for part in status.split("; ")]


def events_of(status: str) -> list[str]:
    """The same, but with an event of its own for each signal that is at fault for long."""
    events = []
    for word, _, names in (part.partition(": ") for part in status.split("; ")):
        events += [f"{word}: {n}" for n in names.split(", ")] if word in _OF_SIGNALS else [word]
    return events


def lasting(status: str) -> str:
    """What still holds of it between samples."""
    if status == OK:
        return OK
    parts = [part for part in status.split("; ") if part.partition(":")[0] in _LASTING]
    return "; ".join(parts) or OK


def joined(first: str, second: str) -> str:
    """Each word once, with all the names that it concerns."""
    names: dict[str, dict[str, None]] = {}
    for word, _, listed in (part.partition(": ") for part in f"{first}; {second}".split("; ")):
        if word != OK:
            names.setdefault(word, {}).update(dict.fromkeys(listed.split(", ") if listed else ()))
    return "; ".join(f"{w}: {', '.join(n)}" if n else w for w, n in names.items()) or OK


class StatusWriter:
    """Puts flags into words, and logs advice the first time that one of them is raised."""

    def __init__(self, problem: Problem, config: Config) -> None:
        self._problem = problem
        self._sensors = [m.name for m in config.measurements]
        self._limits = [limit.label for limit in limits_of(config)]
        self._advice = {f: text.format(integrator=config.integrator) for f, text in _ADVICE.items()}

    def describe(self, flags: int, t: float, node: int) -> str:
        """`node` is the one that got readings."""
        parts = [word for flag, word in _WORDS.items() if flags & flag]
        for flag, use, word in (
            (records.SAW_GATED, records.GATED, "gated"),
            (records.SAW_INVALID, records.INVALID, "invalid"),
        ):
            if flags & flag:
                sensors = np.flatnonzero(self._problem.window.use[node] == use)
                parts.append(f"{word}: " + ", ".join(self._sensors[j] for j in sensors))
        if flags & records.SAW_STUCK:
            window = self._problem.window
            enough, run = window.repeats[:, records.ENOUGH], window.repeats[:, records.RUN]
            are_stuck = ((enough > 0) & (run >= enough)) | (window.use[node] == records.STUCK)
            parts.append("stuck: " + ", ".join(itertools.compress(self._sensors, are_stuck)))
        if flags & records.INCONSISTENT:
            alarms = self._problem.window.watch[:, records.ALARM].tolist()
            parts.append("inconsistent: " + ", ".join(itertools.compress(self._sensors, alarms)))
        if flags & records.SAW_RELAXED:
            parts.append("relaxed: " + ", ".join(self.limit_names(records.RELAXED)))
        for flag in [flag for flag in self._advice if flags & flag]:
            logger.warning("At t = %.12g: %s", t, self._advice.pop(flag))
        return "; ".join(parts) or OK

    def limit_names(self, least_state: int) -> list[str]:
        """Those that are at least BINDING, or RELAXED, at some node of the window."""
        window = self._problem.window
        if not window.active_count:
            return []
        active = window.active[window.expired : window.size]
        return [
            self._limits[limit] + word
            for word, side in (("min", 1), ("max", -1))
            for limit in np.flatnonzero((side * active >= least_state).any(axis=0))
        ]
