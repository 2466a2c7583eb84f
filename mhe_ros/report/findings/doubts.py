"""Values that cannot be in the units or the axes that the model expects."""

from collections.abc import Iterator

from mhe_ros.report.findings.evidence import Evidence


def find(evidence: Evidence) -> Iterator[str]:
    yield from evidence.summary.doubts
