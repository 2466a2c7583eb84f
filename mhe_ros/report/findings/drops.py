"""The messages that were not used."""

from collections.abc import Iterator

from mhe_ros.report.findings.evidence import Evidence
from mhe_ros.stream.message import AS_CONFIGURED


def find(evidence: Evidence) -> Iterator[str]:
    summary = evidence.summary
    for topic, tally in summary.tallies.items():
        for reason, count in tally.dropped.items():
            if reason not in AS_CONFIGURED:
                yield f"{topic}: {count} of {tally.total} messages were dropped: {reason}."
