"""A long series in bounded memory, with its spikes."""

import numpy as np

from mhe_ros.jit.views import Matrix, Vector

_MOST_BUCKETS = 1200


class Envelope:
    """The least, the greatest and the first value of each column, in buckets of equally many rows.
    Neighbours merge whenever there are too many. NaN is no value."""

    def __init__(self, width: int) -> None:
        self.rows_per_bucket, self._rows = 1, 0
        self.t = np.zeros(0)
        self.low, self.high, self.first = (np.zeros((0, width)) for _ in range(3))

    def add(self, t: Vector, values: Matrix) -> None:
        buckets = np.arange(self._rows, self._rows + len(t)) // self.rows_per_bucket
        buckets = np.concatenate([np.arange(len(self.t)), buckets])
        self._rows += len(t)
        while buckets[-1] >= _MOST_BUCKETS:
            buckets, self.rows_per_bucket = buckets // 2, 2 * self.rows_per_bucket
        starts = np.flatnonzero(np.diff(buckets, prepend=-1))
        self.t = np.concatenate([self.t, t])[starts]
        self.first = np.vstack([self.first, values])[starts]
        self.low = np.fmin.reduceat(np.vstack([self.low, values]), starts)
        self.high = np.fmax.reduceat(np.vstack([self.high, values]), starts)

    def line(self, column: int) -> tuple[Vector, Vector]:
        """Times and values of a line that reaches every bucket's extremes."""
        t, values = self.t, self.low[:, column]
        if self.rows_per_bucket > 1:
            t, values = t.repeat(2), np.column_stack([values, self.high[:, column]]).ravel()
        return t[~np.isnan(values)], values[~np.isnan(values)]
