"""Four doubles at a time, and the row operations built on that.

Rows are padded with zeros to a multiple of four, so loops have no remainder. LLVM's own
vectoriser is tuned for long loops, and rows here have 4 to 100 entries.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model

from mhe_ros.jit.kernel import inline, kernel
from mhe_ros.jit.numba_internals import ConcreteTemplate, cgutils, infer_global
from mhe_ros.jit.views import Matrix, Vector, View, pack_view, rows_from, unpack_view

LANES = 4
FEW_ROWS = 8  # Up to here, taking rows one by one is as fast.
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


def padded(length: int) -> int:
    return -(-length // LANES) * LANES


def zeros(*shape: int) -> Any:
    """A zero array that starts on a cache line."""
    size = math.prod(shape)
    memory = np.zeros(size + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + size].reshape(shape)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _VECTOR)


def _define_operator(operation: Any, instruction: str) -> None:
    @infer_global(operation)
    class Typing(ConcreteTemplate):
        cases = (_lanes(_lanes, _lanes),)

    @lower_builtin(operation, _LanesType, _LanesType)
    def generate(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=("contract",))


_define_operator(operator.add, "fadd")
_define_operator(operator.iadd, "fadd")
_define_operator(operator.mul, "fmul")


@intrinsic
def lanes(typing_context: Any, array: Any) -> Any:
    """The same memory, with the last axis in groups of four."""
    grouped = View(_lanes, array.ndim)

    def generate(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        data, shape = unpack_view(builder, arguments[0])
        shape[-1] = builder.udiv(shape[-1], shape[-1].type(LANES))
        return pack_view(context, builder, grouped, data, shape)

    return grouped(array), generate


@intrinsic
def splat(typing_context: Any, number: Any) -> Any:
    """`number` in every lane."""

    def generate(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        value = cgutils.get_null_value(_VECTOR)
        for lane in range(LANES):
            value = builder.insert_element(value, arguments[0], _INDEX(lane))
        return value

    return _lanes(types.float64), generate


@intrinsic
def total(typing_context: Any, group: Any) -> Any:
    """The sum over the lanes."""

    def generate(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        a, b, c, d = (builder.extract_element(arguments[0], _INDEX(i)) for i in range(LANES))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(_lanes), generate


@intrinsic
def _transposed(typing_context: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The columns of the square whose rows these are."""

    def generate(context: Any, builder: Any, call: Any, rows: Any) -> Any:
        def mix(left: Any, right: Any, picks: list[int]) -> Any:
            return builder.shuffle_vector(left, right, ir.VectorType(_INDEX, LANES)(picks))

        even, odd, low, high = [0, 4, 2, 6], [1, 5, 3, 7], [0, 1, 4, 5], [2, 3, 6, 7]
        pairs = [(mix(rows[0], rows[1], p), mix(rows[2], rows[3], p)) for p in (even, odd)]
        columns = [mix(*pair, half) for half in (low, high) for pair in pairs]
        return context.make_tuple(builder, call.return_type, columns)

    return types.UniTuple(_lanes, LANES)(a, b, c, d), generate


@kernel
def transpose(target: Matrix, source: Matrix, rows: int, columns: int) -> None:
    """target = the transpose of the source's first rows and columns"""
    to, of, tall, wide = lanes(target), lanes(source), rows // LANES, columns // LANES
    for g in range(tall):
        for h in range(wide):
            i, j = LANES * g, LANES * h
            square = _transposed(of[i, h], of[i + 1, h], of[i + 2, h], of[i + 3, h])
            to[j, g], to[j + 1, g], to[j + 2, g], to[j + 3, g] = square
    for i in range(rows):
        for j in range(LANES * wide if i < LANES * tall else 0, columns):
            target[j, i] = source[i, j]


@inline
def dot(left: Vector, right: Vector) -> float:
    a, b, sums = lanes(left), lanes(right), splat(0.0)
    for c in range(len(a)):
        sums += a[c] * b[c]
    return total(sums)


@inline
def add_scaled(target: Vector, factor: float, source: Vector) -> None:
    """target += factor · source"""
    a, b, scale = lanes(target), lanes(source), splat(factor)
    for c in range(len(a)):
        a[c] += scale * b[c]


@inline
def set_scaled(target: Vector, factor: float, source: Vector) -> None:
    """target = factor · source"""
    a, b, scale = lanes(target), lanes(source), splat(factor)
    for c in range(len(a)):
        a[c] = scale * b[c]


@inline
def copy(target: Vector, source: Vector) -> None:
    a, b = lanes(target), lanes(source)
    for c in range(len(a)):
        a[c] = b[c]


@inline
def clear(target: Vector) -> None:
    a = lanes(target)
    for c in range(len(a)):
        a[c] = splat(0.0)


@inline
def combine_rows(target: Vector, weights: Vector, rows: Matrix) -> None:
    """target = weightsᵀ · rows. Zero weights are skipped: Jacobians are often sparse."""
    clear(target)
    if len(rows) > FEW_ROWS:
        add_rows(target, 1.0, weights, rows, len(rows))
        return
    for j in range(len(rows)):
        if weights[j] != 0.0:
            add_scaled(target, weights[j], rows[j])


@kernel
def add_rows(target: Vector, sign: float, weights: Vector, rows: Matrix, count: int) -> None:
    """target += sign · weightsᵀ · the first rows. Four at a time save most loads and stores."""
    for j in range(0, count - 3, 4):
        a, b, c, d = weights[j], weights[j + 1], weights[j + 2], weights[j + 3]
        if abs(a) + abs(b) + abs(c) + abs(d) != 0.0:
            add_four(target, sign * a, sign * b, sign * c, sign * d, rows_from(rows, j))
    for j in range(count - count % 4, count):
        if weights[j] != 0.0:
            add_scaled(target, sign * weights[j], rows[j])


@inline
def add_two(target: Vector, a: float, first: Vector, b: float, second: Vector) -> None:
    """target += a · first + b · second"""
    sums, left, right = lanes(target), lanes(first), lanes(second)
    for g in range(len(sums)):
        sums[g] = sums[g] + splat(a) * left[g] + splat(b) * right[g]


@inline
def add_four(target: Vector, a: float, b: float, c: float, d: float, rows: Matrix) -> None:
    """target += (a, b, c, d) · the first four rows"""
    sums, groups = lanes(target), lanes(rows)
    for g in range(len(sums)):
        two = sums[g] + splat(a) * groups[0, g] + splat(b) * groups[1, g]
        sums[g] = two + splat(c) * groups[2, g] + splat(d) * groups[3, g]


@inline
def four_dots(vector: Vector, rows: Matrix) -> tuple[float, float, float, float]:
    """With each of the first four rows."""
    entries, groups = lanes(vector), lanes(rows)
    a = b = c = d = splat(0.0)
    for g in range(len(entries)):
        a += entries[g] * groups[0, g]
        b += entries[g] * groups[1, g]
        c += entries[g] * groups[2, g]
        d += entries[g] * groups[3, g]
    return total(a), total(b), total(c), total(d)
