"""What the studies share."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from mhe_ros import Estimator


class Study(NamedTuple):
    tables: list[str]
    plot: Figure | None = None


def filtered(estimator: Estimator, y: np.ndarray, u: np.ndarray | None = None) -> np.ndarray:
    """The state estimates of a fresh run, one time unit apart. u[k] acts before sample k."""
    estimator.reset()
    return np.array([estimator.step(k, y[k], None if u is None else u[k]).x for k in range(len(y))])
