"""A long series in bounded memory, with its spikes."""

import copy

import numpy as np

from mhe_ros.jit.views import Matrix, Vector

MOST_BUCKETS = 1200


class Envelope:
    """The least, the greatest and the first value of each column, in buckets of equally many rows.
    Neighbours merge whenever there are too many. NaN is no value."""

    def __init__(self, width: int) -> None:
        self.rows_per_bucket, self._rows = 1, 0
        self.t = np.zeros(0)
        self.low, self.high, self.first = (np.zeros((0, width)) for _ in range(3))
        self.t_low, self.t_high = self.low, self.high

    def add(self, t: Vector, values: Matrix, most: int = MOST_BUCKETS) -> None:
        buckets = np.arange(self._rows, self._rows + len(t)) // self.rows_per_bucket
        buckets = np.concatenate([np.arange(len(self.t)), buckets])
        self._rows += len(t)
        while buckets[-1] >= most:
            buckets, self.rows_per_bucket = buckets // 2, 2 * self.rows_per_bucket
        starts = np.flatnonzero(np.diff(buckets, prepend=-1))
        times = np.broadcast_to(t[:, None], values.shape)

        def extremes(pick: np.ufunc, old: Matrix, old_times: Matrix) -> tuple[Matrix, Matrix]:
            found = pick.reduceat(rows := np.vstack([old, values]), starts)
            at = np.where(rows == found[buckets], np.vstack([old_times, times]), np.nan)
            return found, pick.reduceat(at, starts)

        self.t = np.concatenate([self.t, t])[starts]
        self.first = np.vstack([self.first, values])[starts]
        self.low, self.t_low = extremes(np.fmin, self.low, self.t_low)
        self.high, self.t_high = extremes(np.fmax, self.high, self.t_high)

    def thinned(self, most: int) -> "Envelope":
        thinned = copy.copy(self)
        if len(self.t) > most:
            thinned.add(self.t[:0], self.low[:0], most)
        return thinned

    def line(self, column: int) -> tuple[Vector, Vector]:
        """Each bucket's extremes at their own times, so that a ramp stays one."""
        t = np.concatenate([self.t_low[:, column], self.t_high[:, column]])
        values = np.concatenate([self.low[:, column], self.high[:, column]])
        points = np.unique(np.column_stack([t, values])[~np.isnan(values)], axis=0)
        return points[:, 0], points[:, 1]
