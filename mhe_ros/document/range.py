"""Limits on a number."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Range:
    min: float = -math.inf
    max: float = math.inf

    @property
    def is_limited(self) -> bool:
        return self.min > -math.inf or self.max < math.inf
