"""How kernels see an array: a pointer and a shape, with no reference count.

Numba's own arrays count references and wrap negative indices. On matrices of a few entries that
costs more than the arithmetic, and most of the compile time. A view offers `a[i]`, `a[i, j]`,
`len(a)` and `part`. Set NUMBA_BOUNDSCHECK=1 to have every index checked.
"""

import operator
from typing import Annotated, Any

import numpy as np
from numba import config, types
from numba.extending import intrinsic, lower_builtin, models, register_model
from numpy.typing import NDArray

from mhe_ros.jit.numba_internals import (
    AbstractTemplate,
    cgutils,
    infer_global,
    signature,
    struct_of,
)


class View(types.Type):
    """The Numba type of a contiguous, row-major array."""

    def __init__(self, element: Any, ndim: int) -> None:
        self.element, self.ndim = element, ndim
        super().__init__(f"View({element}, {ndim})")


Vector = Annotated[NDArray[np.float64], View(types.float64, 1)]
Matrix = Annotated[NDArray[np.float64], View(types.float64, 2)]
Stack = Annotated[NDArray[np.float64], View(types.float64, 3)]
Ints = Annotated[NDArray[np.int64], View(types.int64, 1)]
IntMatrix = Annotated[NDArray[np.int64], View(types.int64, 2)]


@register_model(View)
class _ViewModel(models.StructModel):
    def __init__(self, manager: Any, view: View) -> None:
        members = [
            ("data", types.CPointer(view.element)),
            ("shape", types.UniTuple(types.int64, view.ndim)),
        ]
        super().__init__(manager, view, members)


def pack_view(context: Any, builder: Any, view: View, data: Any, shape: list[Any]) -> Any:
    data = builder.bitcast(data, context.get_value_type(view).elements[0])
    return struct_of(context, builder, view, data=data, shape=cgutils.pack_array(builder, shape))


def unpack_view(builder: Any, value: Any) -> tuple[Any, list[Any]]:
    shape = cgutils.unpack_tuple(builder, builder.extract_value(value, 1))
    return builder.extract_value(value, 0), shape


def _indexed_type(view: Any, index: Any) -> Any:
    indices = index.types if isinstance(index, types.BaseTuple) else (index,)
    if not isinstance(view, View) or not all(isinstance(i, types.Integer) for i in indices):
        return None
    left = view.ndim - len(indices)
    return View(view.element, left) if left > 0 else view.element if left == 0 else None


def _locate(context: Any, builder: Any, call: Any, arguments: Any) -> tuple[Any, list[Any]]:
    """The address of `view[index]`, and the shape of what is there."""
    data, shape = unpack_view(builder, arguments[0])
    if isinstance(call.args[1], types.BaseTuple):
        indices = list(zip(cgutils.unpack_tuple(builder, arguments[1]), call.args[1], strict=True))
    else:
        indices = [(arguments[1], call.args[1])]
    offset = context.get_constant(types.int64, 0)
    for axis, extent in enumerate(shape):
        offset = builder.mul(offset, extent)
        if axis < len(indices):
            index = context.cast(builder, *indices[axis], types.int64)
            if config.BOUNDSCHECK:
                cgutils.do_boundscheck(context, builder, index, extent)
            offset = builder.add(offset, index)
    return builder.gep(data, [offset], inbounds=True), shape[len(indices) :]


@infer_global(operator.getitem)
class _GetItem(AbstractTemplate):
    def generic(self, args: Any, keywords: Any) -> Any:
        result = _indexed_type(*args)
        return None if result is None else signature(result, *args)


@infer_global(operator.setitem)
class _SetItem(AbstractTemplate):
    def generic(self, args: Any, keywords: Any) -> Any:
        target = _indexed_type(args[0], args[1])
        if target is None or isinstance(target, View):
            return None
        return signature(types.none, args[0], args[1], target)


@infer_global(len)
class _Length(AbstractTemplate):
    def generic(self, args: Any, keywords: Any) -> Any:
        return signature(types.int64, *args) if isinstance(args[0], View) else None


@lower_builtin(operator.getitem, View, types.Any)
def _get_item(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    address, shape = _locate(context, builder, call, arguments)
    if shape:
        return pack_view(context, builder, call.return_type, address, shape)
    return builder.load(address, align=8)


@lower_builtin(operator.setitem, View, types.Any, types.Any)
def _set_item(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    builder.store(arguments[2], _locate(context, builder, call, arguments)[0], align=8)
    return context.get_dummy_value()


@lower_builtin(len, View)
def _length(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
    return unpack_view(builder, arguments[0])[1][0]


@intrinsic
def part(typing_context: Any, vector: Any, start: Any, length: Any) -> Any:
    """`vector[start : start + length]`."""

    def generate(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        data = builder.gep(unpack_view(builder, arguments[0])[0], [arguments[1]])
        return pack_view(context, builder, vector, data, [arguments[2]])

    return vector(vector, types.int64, types.int64), generate


@intrinsic
def rows_from(typing_context: Any, matrix: Any, start: Any) -> Any:
    """`matrix[start:]`."""

    def generate(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        data, (rows, width) = unpack_view(builder, arguments[0])
        data = builder.gep(data, [builder.mul(arguments[1], width)])
        return pack_view(context, builder, matrix, data, [builder.sub(rows, arguments[1]), width])

    return matrix(matrix, types.int64), generate
