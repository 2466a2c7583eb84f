"""Parameters that ended far from where their prior put them."""

import math
from collections.abc import Iterator

from mhe_ros.report.findings.evidence import Evidence

_FAR = 3.0  # in the prior's standard deviations, with the drift that `noise` allows


def find(evidence: Evidence) -> Iterator[str]:
    config, summary, history = evidence
    length = summary.estimates if config.model.discrete else history.span[1] - history.span[0]
    turns = {
        part for group, _ in config.groups.values() if group.is_rotation for part in group.parts
    }
    for p in [p for p in config.parameters if p.name not in turns]:
        end, allowed = summary.final[p.name][0], math.hypot(p.std, p.noise * math.sqrt(length))
        if (moved := abs(end - p.initial)) > _FAR * allowed > 0:
            yield (
                f"{p.name} ended at {end:.4g}, {moved / allowed:.2g} prior std from its start at "
                f"{p.initial:.4g}, so its prior holds it back. If that value can be right, give it "
                f"`initial: {end:.4g}` and `std: {moved:.2g}`. If not, look for a wrong unit or "
                "something that the model lacks."
            )
