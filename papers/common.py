"""What the studies share."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from mhe_ros import Estimator


class Study(NamedTuple):
    tables: list[str]
    plot: Figure | None = None


def filtered(
    estimator: Estimator, y: np.ndarray, u: np.ndarray | None = None, period: float = 1
) -> np.ndarray:
    """The state estimates of a fresh run. u[k] acts before sample k."""
    estimator.reset()
    inputs = [None] * len(y) if u is None else u
    return np.array([estimator.step(k * period, y[k], inputs[k]).x for k in range(len(y))])
