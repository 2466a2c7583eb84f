"""A replay in figures."""

from collections import Counter
from dataclasses import dataclass, field

from mhe_ros.logs.truth import Score
from mhe_ros.stream.message import Tally


@dataclass
class Summary:
    estimates: int = 0
    failures: int = 0  # estimates at which the model or the solver failed
    events: Counter[str] = field(default_factory=Counter)
    tallies: dict[str, Tally] = field(default_factory=dict)
    final: dict[str, tuple[float, float]] = field(default_factory=dict)  # value and std
    scores: dict[str, Score] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)  # of the sensors' units and axes
    position_rmse: float | None = None
    seconds: float = 0.0

    @property
    def has_failed(self) -> bool:
        return 2 * self.failures > self.estimates
