"""The QR update of a triangle by a block of rows, in three sizes."""

import math

from mhe_ros.jit.blas import Blas, triangularise_large
from mhe_ros.jit.kernel import inline, kernel
from mhe_ros.jit.lanes import FEW_ROWS, add_four, add_scaled, dot, four_dots, set_scaled
from mhe_ros.jit.views import Matrix, Vector, rows_from

# A squared length below this is zero. Its own rounding would spoil a reflection.
TINY = 1e-280


@inline
def triangularise(blas: Blas, triangle: Matrix, rows: Matrix, factors: Vector) -> None:
    """[triangle, rows] → [triangle, 0]. Reflection j is I - factors[j] a aᵀ with
    a = (e_j, rows[j]), as left in `rows`."""
    if blas.dtpqrt:
        triangularise_large(blas, triangle, rows, factors)
        return
    block = 4 if len(rows) > FEW_ROWS else FEW_ROWS
    for start in range(0, len(rows), block):
        _reflect_block(triangle, rows, factors, start, min(start + block, len(rows)))
        if start + block < len(rows):
            _apply_four(triangle, rows, factors, start)


@inline
def _reflect_block(triangle: Matrix, rows: Matrix, factors: Vector, start: int, end: int) -> None:
    for j in range(start, end):
        diagonal, squares = triangle[j, j], dot(rows[j], rows[j])
        if squares < TINY:
            factors[j] = 0.0
            continue
        length = -math.copysign(math.sqrt(diagonal * diagonal + squares), diagonal)
        factor = factors[j] = (length - diagonal) / length
        set_scaled(rows[j], 1.0 / (diagonal - length), rows[j])
        triangle[j, j] = length
        for i in range(j + 1, end):
            along = factor * (triangle[i, j] + dot(rows[i], rows[j]))
            triangle[i, j] -= along
            add_scaled(rows[i], -along, rows[j])


@kernel
def _apply_four(triangle: Matrix, rows: Matrix, factors: Vector, j: int) -> None:
    """Reflections j to j + 3 on the later rows, in one pass over each."""
    block = rows_from(rows, j)
    _, ab, ac, ad = four_dots(block[0], block)
    bc, bd, cd = dot(block[1], block[2]), dot(block[1], block[3]), dot(block[2], block[3])
    for i in range(j + 4, len(rows)):
        a, b, c, d = four_dots(rows[i], block)
        top = triangle[i]
        a = factors[j] * (top[j] + a)
        b = factors[j + 1] * (top[j + 1] + b - a * ab)
        c = factors[j + 2] * (top[j + 2] + c - a * ac - b * bc)
        d = factors[j + 3] * (top[j + 3] + d - a * ad - b * bd - c * cd)
        top[j] -= a
        top[j + 1] -= b
        top[j + 2] -= c
        top[j + 3] -= d
        add_four(rows[i], -a, -b, -c, -d, block)
