"""The inequalities that are often active."""

from collections.abc import Iterator

from mhe_ros.report.findings.evidence import Evidence


def find(evidence: Evidence) -> Iterator[str]:
    history = evidence.history
    for name, marks in history.bounds.items():
        if marks.count > 0.05 * history.samples:
            share = marks.count / history.samples
            yield (
                f"{name} is active in the window at {share:.0%} of the samples. Unless that limit "
                "is physical, widen it."
            )
