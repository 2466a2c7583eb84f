"""What the measurements cannot determine."""

import contextlib
from collections.abc import Iterator

from mhe_ros.checking.diagnosis import check
from mhe_ros.errors import MheError
from mhe_ros.report.findings.evidence import Evidence

_MOST = 3


def find(evidence: Evidence) -> Iterator[str]:
    with contextlib.suppress(MheError):  # The events tell of a model that fails.
        lasting = [spot for spot in check(evidence.config).blind_spots if not spot.fades]
        for spot in lasting[:_MOST]:
            yield f"Not determined, so only the prior bounds it: {spot.words}."
