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

from mhe_ros.jit.kernel import inline
from mhe_ros.jit.numba_internals import ConcreteTemplate, cgutils, infer_global
from mhe_ros.jit.views import Matrix, Vector, View, pack_view, unpack_view

LANES = 4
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
    for j in range(len(rows)):
        if weights[j] != 0.0:
            add_scaled(target, weights[j], rows[j])
