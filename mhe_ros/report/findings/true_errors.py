"""The errors against a truth."""

from collections.abc import Iterator

from mhe_ros.report.findings.evidence import Evidence


def find(evidence: Evidence) -> Iterator[str]:
    summary = evidence.summary
    if summary.position_rmse is not None:
        yield f"The position's RMSE against the truth is {summary.position_rmse:.3g}."
    for name, score in summary.scores.items():
        if score.coverage < 0.85:
            yield f"{name}: the 95 % band holds the truth only {score.coverage:.0%} of the time."
