"""The statuses that were not `ok`."""

from collections.abc import Iterator

from mhe_ros.report.findings.evidence import Evidence

_EVENTS = {
    "diverged": "The estimate diverged, and started again",
    "restarted": "The estimator started again",
    "recovered": "The estimate was replaced, as the readings agreed only with each other",
    "model_failed": "The model had no finite value",
    "too_stiff": "The model was too stiff for the integrator's step",
    "relaxed": "The inequalities could not all hold",
    "not_converged": "The solver did not converge",
    "gap": "The clock leapt, or data was missing,",
    "jump": "Readings stayed beyond their gate, and were taken as a real jump",
    "gated": "A gate set readings aside",
    "invalid": "Readings were infinite, or not `valid`,",
    "invalid_input": "Inputs were infinite",
}
_OF_SIGNALS = {
    "stuck": "It repeated one value",
    "silent": "It had stopped",
    "inconsistent": "Its readings did not fit their spread, so the bands may be too narrow",
}


def find(evidence: Evidence) -> Iterator[str]:
    config, summary, _ = evidence
    for event, words in _EVENTS.items():
        if count := summary.events[event]:
            yield f"{words} at {count} of {summary.estimates} samples."
    for word, meaning in _OF_SIGNALS.items():
        for signal in config.signals:
            if count := summary.events[event := f"{word}: {signal.name}"]:
                yield f"{event}. {meaning}, at {count} of {summary.estimates} samples."
