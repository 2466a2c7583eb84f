"""One of the model's functions with its sparse Jacobian, as kernels call it."""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mhe_ros.codegen import native
from mhe_ros.codegen.native import COMPILED
from mhe_ros.jit.address_table import Record
from mhe_ros.jit.kernel import inline
from mhe_ros.jit.views import Ints, Vector, unpack_view


class SparseFunction(Record):
    """After `evaluate`, row i of the Jacobian is `jacobian[e]` at `column[e]`, for e from
    `row_start[i]` up to `row_start[i + 1]`."""

    address: int
    handle: int
    value: Vector
    jacobian: Vector
    row_start: Ints
    column: Ints
    # CasADi's calling convention: tables of addresses, and work space.
    argument_table: Ints
    result_table: Ints
    integer_work: Ints
    work: Vector


def compile_functions(
    expressions: Mapping[str, tuple[ca.SX, ca.SX]], symbols: ca.SX, argument: Vector
) -> dict[str, SparseFunction]:
    """Functions that read `symbols` from `argument`. Each is given with its Jacobian's columns."""
    functions, patterns = [], []
    for name, (expression, unknowns) in expressions.items():
        by_rows = ca.jacobian(expression, unknowns).T
        results = ca.cse([ca.densify(expression), ca.vertcat(ca.SX(0, 1), *by_rows.nonzeros())])
        functions.append(ca.Function(name, [symbols], results))
        patterns.append(by_rows.sparsity())
    return {
        function.name(): _connect(function, pattern, entry, argument)
        for function, pattern, entry in zip(
            functions, patterns, native.load(functions), strict=True
        )
    }


def _connect(
    function: ca.Function, pattern: ca.Sparsity, entry: native.Entry, argument: Vector
) -> SparseFunction:
    record = SparseFunction(
        address=entry.address,
        handle=entry.handle,
        value=np.zeros(function.nnz_out(0)),
        jacobian=np.zeros(pattern.nnz()),
        row_start=pattern.colind(),
        column=pattern.row(),
        argument_table=np.zeros(function.sz_arg() + 1),
        result_table=np.zeros(function.sz_res() + 2),
        integer_work=np.zeros(function.sz_iw() + 1),
        work=np.zeros(function.sz_w() + 1),
    )
    record.argument_table[0] = argument.ctypes.data
    record.result_table[:2] = record.value.ctypes.data, record.jacobian.ctypes.data
    return record


@intrinsic
def _call(
    typing_context: Any, address: Any, handle: Any, arg: Any, res: Any, iw: Any, w: Any
) -> Any:
    """`f(arg, res, iw, w, 0)` for generated C; the interpreter takes the handle first."""

    def generate(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        c_int = ir.IntType(32)
        tables = [unpack_view(builder, table)[0] for table in arguments[2:]]

        def call_with(values: list[Any]) -> None:
            kind = ir.FunctionType(c_int, [value.type for value in values])
            builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)

        is_compiled = builder.icmp_signed("==", arguments[1], arguments[1].type(COMPILED))
        with builder.if_else(is_compiled) as (compiled, interpreted):
            with compiled:
                call_with([*tables, c_int(0)])
            with interpreted:
                call_with([builder.trunc(arguments[1], c_int), *tables, c_int(0)])
        return context.get_dummy_value()

    return types.none(address, handle, arg, res, iw, w), generate


@inline
def evaluate(f: SparseFunction) -> None:
    _call(f.address, f.handle, f.argument_table, f.result_table, f.integer_work, f.work)
