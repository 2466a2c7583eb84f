"""Banded LU with row pivoting, for the Newton steps of implicit equations.

Process models couple few neighbours, so after reordering their Jacobians are narrow. A dense
matrix is a band as wide as itself.
"""

import numpy as np

from mhe_ros.jit.address_table import Record
from mhe_ros.jit.kernel import inline, kernel
from mhe_ros.jit.lanes import LANES, add_rows, add_scaled, lanes, set_scaled
from mhe_ros.jit.views import Ints, Matrix, part, rows_from


class Banded(Record):
    """Entry (i, j) is at `band[i, j - i + half_width]`, with room on the right for pivoting."""

    half_width: int
    band: Matrix
    pivot: Ints
    reach: Ints  # each row's last column that may be non-zero


def banded(size: int, half_width: int) -> Banded:
    return Banded(
        half_width=half_width,
        band=np.zeros((size, 3 * half_width + LANES)),
        pivot=np.zeros(size),
        reach=np.zeros(size),
    )


@kernel
def reset(matrix: Banded) -> None:
    band = matrix.band
    for i in range(len(band)):
        matrix.reach[i] = i
        for j in range(len(band[i])):
            band[i, j] = 0.0


@inline
def add_entry(matrix: Banded, i: int, j: int, value: float) -> None:
    matrix.band[i, j - i + matrix.half_width] += value
    if j > matrix.reach[i]:
        matrix.reach[i] = j


@kernel
def factorise(matrix: Banded) -> bool:
    """LU in place. False if the matrix is singular or not finite."""
    band, reach, half = matrix.band, matrix.reach, matrix.half_width
    for j in range(len(band)):
        end, best = min(j + half + 1, len(band)), j
        for i in range(j + 1, end):
            if abs(band[i, j - i + half]) > abs(band[best, j - best + half]):
                best = i
        matrix.pivot[j] = best
        if best != j:
            for c in range(j + half, max(reach[j], reach[best]) + half + 1):
                band[j, c - j], band[best, c - best] = band[best, c - best], band[j, c - j]
            reach[j], reach[best] = reach[best], max(reach[j], best)
        if not 0.0 < abs(band[j, half]) < np.inf:
            return False
        inverse, rest = 1.0 / band[j, half], part(band[j], half + 1, reach[j] - j + LANES - 1)
        for i in range(j + 1, end):
            at = j - i + half
            if band[i, at] != 0.0:
                factor = band[i, at] = band[i, at] * inverse
                add_scaled(part(band[i], at + 1, len(rest)), -factor, rest)
                reach[i] = max(reach[i], reach[j])
    return True


@kernel
def solve(matrix: Banded, rows: Matrix) -> None:
    """rows ← matrix⁻¹ · rows, after `factorise`. `rows` is padded."""
    band, half, groups = matrix.band, matrix.half_width, lanes(rows)
    for j in range(len(band)):
        best = matrix.pivot[j]
        if best != j:
            for c in range(len(groups[j])):
                groups[j, c], groups[best, c] = groups[best, c], groups[j, c]
        for i in range(j + 1, min(j + half + 1, len(band))):
            if band[i, j - i + half] != 0.0:
                add_scaled(rows[i], -band[i, j - i + half], rows[j])
    for j in range(len(band) - 1, -1, -1):
        count = matrix.reach[j] - j
        add_rows(rows[j], -1.0, part(band[j], half + 1, count), rows_from(rows, j + 1), count)
        set_scaled(rows[j], 1.0 / band[j, half], rows[j])
