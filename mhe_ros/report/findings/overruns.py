"""Samples that take longer than the period."""

from collections.abc import Iterator

from mhe_ros.report.findings.evidence import Evidence


def find(evidence: Evidence) -> Iterator[str]:
    period, history = evidence.config.period, evidence.history
    if period and history.samples and (slow := history.duration(0.99)) > period:
        yield f"1 % of the samples take {slow:.2g} s or more, longer than the period."
