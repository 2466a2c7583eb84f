"""Products and the QR update of large matrices, by the BLAS and LAPACK that SciPy brings."""

import functools
import platform
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import get_cython_function_address, intrinsic

from mhe_ros.jit.address_table import Record
from mhe_ros.jit.kernel import kernel
from mhe_ros.jit.lanes import combine_rows
from mhe_ros.jit.numba_internals import cgutils
from mhe_ros.jit.views import Matrix, Vector, View, unpack_view

# The rows from which on they were measured to beat the kernels of `lanes`.
LARGE_PRODUCT, LARGE_TRIANGLE = 48, 160
_BLOCK = 16
_PLAIN = ord("N")  # not transposed
_INT = ir.IntType(32)
_NO_DENORMALS = 0x8040  # in x86's MXCSR


class Blas(Record):
    """The addresses are zero for a model that is too small to gain from them."""

    dgemm: int
    dtpqrt: int
    factors: Matrix  # LAPACK's T
    work: Vector


def blas_for(rows: int) -> Blas:
    blas = Blas(factors=np.zeros((rows, _BLOCK)), work=np.zeros(rows * _BLOCK))
    if rows >= LARGE_PRODUCT:
        blas.dgemm = get_cython_function_address("scipy.linalg.cython_blas", "dgemm")
    if rows >= LARGE_TRIANGLE:
        blas.dtpqrt = get_cython_function_address("scipy.linalg.cython_lapack", "dtpqrt")
    return blas


@functools.cache
def _libraries() -> list[Any]:
    import threadpoolctl

    return threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers


def on_one_thread(blas: Blas, work: Callable[..., Any]) -> Callable[..., Any]:
    """At these sizes more threads cost more than they gain, and make the time uneven."""
    if not blas.dgemm:
        return work
    libraries = _libraries()

    def limited(*arguments: Any) -> Any:
        usual = [library.get_num_threads() for library in libraries]
        for library in libraries:
            library.set_num_threads(1)
        try:
            return work(*arguments)
        finally:
            for library, count in zip(libraries, usual, strict=True):
                library.set_num_threads(count)

    return limited


@intrinsic
def _call_fortran(typing_context: Any, address: Any, arguments: Any) -> Any:
    """Every argument goes by reference. A letter is given as its code."""

    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        def reference(kind: Any, value: Any) -> Any:
            if isinstance(kind, View):
                return unpack_view(builder, value)[0]
            is_whole = isinstance(kind, types.Integer)
            return cgutils.alloca_once_value(
                builder, builder.trunc(value, _INT) if is_whole else value
            )

        pointers = list(map(reference, arguments, cgutils.unpack_tuple(builder, values[1])))
        kind = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), pointers)
        return context.get_dummy_value()

    return types.none(types.int64, arguments), generate


@intrinsic
def _swap_mode(typing_context: Any, kept: Any, added: Any) -> Any:
    """Set the processor's floating-point mode to mode & kept | added, and return the old one.
    Only x86 is slow on denormal numbers."""

    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        if platform.machine().lower() not in ("x86_64", "amd64"):
            return context.get_constant(types.int64, 0)
        slot = cgutils.alloca_once(builder, _INT)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        store, load = (
            cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{name}mxcsr")
            for name in ("st", "ld")
        )
        builder.call(store, [builder.bitcast(slot, cgutils.voidptr_t)])
        old = builder.zext(builder.load(slot), values[0].type)
        builder.store(
            builder.trunc(builder.or_(builder.and_(old, values[0]), values[1]), _INT), slot
        )
        builder.call(load, [builder.bitcast(slot, cgutils.voidptr_t)])
        return old

    return types.int64(types.int64, types.int64), generate


@kernel
def flush_denormals(blas: Blas) -> int:
    """The far ends of a long chain of states are related by such numbers, on which arithmetic is a
    hundred times slower. Returns what `restore_denormals` needs."""
    return _swap_mode(-1, _NO_DENORMALS) if blas.dgemm else 0


@kernel
def restore_denormals(blas: Blas, mode: int) -> None:
    if blas.dgemm:
        _swap_mode(0, mode)


@kernel
def multiply(blas: Blas, target: Matrix, left: Matrix, right: Matrix, rows: int) -> None:
    """The first rows of left · right. A sparse `left` is quicker without BLAS."""
    inner, width, entries = len(right), len(right[0]), 0
    for j in range(inner if blas.dgemm else 0):
        entries += left[rows // 2, j] != 0.0
    if 4 * entries > inner:  # Fortran sees each matrix transposed.
        sizes, factors = (width, rows, inner), (right, width, left, len(left[0]))
        _call_fortran(blas.dgemm, (_PLAIN, _PLAIN, *sizes, 1.0, *factors, 0.0, target, width))
        return
    for i in range(rows):
        combine_rows(target[i], left[i], right)


@kernel
def triangularise_large(blas: Blas, triangle: Matrix, rows: Matrix, factors: Vector) -> None:
    """As `solver.reflections.triangularise`, whose results are in LAPACK's form."""
    count, width = len(rows), len(rows[0])
    matrices = triangle, width, rows, width, blas.factors, _BLOCK, blas.work
    _call_fortran(blas.dtpqrt, (width, count, 0, _BLOCK, *matrices, 0))
    for j in range(count):
        factors[j] = blas.factors[j, j % _BLOCK]
