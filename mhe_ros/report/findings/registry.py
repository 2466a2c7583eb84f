"""All findings, the gravest first. A new kind is registered here."""

from mhe_ros.report.findings import (
    blind_spots,
    bounds,
    doubts,
    drops,
    events,
    overruns,
    parameters,
    residuals,
    true_errors,
)
from mhe_ros.report.findings.evidence import Evidence

KINDS = (
    doubts.find,
    events.find,
    parameters.find,
    residuals.find,
    blind_spots.find,
    true_errors.find,
    drops.find,
    bounds.find,
    overruns.find,
)
_MOST = 12


def findings(evidence: Evidence) -> list[str]:
    found = [sentence for find in KINDS for sentence in find(evidence)]
    if len(found) > _MOST:
        found[_MOST:] = [f"There are {len(found) - _MOST} more; see the tables."]
    return found or ["The log is too short to judge the noise levels."]
