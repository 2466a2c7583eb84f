"""Named groups of arrays and numbers that Python and the kernels share by address.

A subclass lists its fields as annotations: `int`, `float`, an array type of `views`, or another
record. A kernel takes the whole record as one pointer, so calling it costs about 0.1 µs however
many arrays it uses.
"""

from typing import Any, ClassVar, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)

from mhe_ros.jit.numba_internals import AttributeTemplate
from mhe_ros.jit.views import View, pack_view

_WORD = ir.IntType(64)


class RecordType(types.Type):
    """The Numba type of a record: a pointer to a table of 8-byte words."""

    def __init__(self, name: str, fields: dict[str, tuple[int, Any]]) -> None:
        self.fields = fields
        super().__init__(name)


class Record:
    """Numbers live in the table. For an array it holds the address and the shape."""

    numba_type: ClassVar[RecordType]
    _word_count: ClassVar[int]

    def __init_subclass__(cls) -> None:
        fields, word = {}, 0
        hints = get_type_hints(cls, include_extras=True)
        for name in cls.__annotations__:
            kind = numba_type_of(hints[name])
            fields[name] = (word, kind)
            if isinstance(kind, types.Number):
                setattr(cls, name, _number(word, "_floats" if hints[name] is float else "_words"))
            word += 1 + (kind.ndim if isinstance(kind, View) else 0)
        cls.numba_type, cls._word_count = RecordType(cls.__name__, fields), word

    def __init__(self, **values: Any) -> None:
        """Numbers start at zero. Every other field must be given."""
        table = np.zeros(self._word_count, np.int64)
        self.__dict__.update(
            _words=table.data, _floats=table.view(np.float64).data, _address=table.ctypes.data
        )
        for name, (_, kind) in self.numba_type.fields.items():
            if name in values or not isinstance(kind, types.Number):
                setattr(self, name, values.pop(name))
        if values:
            raise TypeError(f"{type(self).__name__} has no field {', '.join(values)}")

    def __setattr__(self, name: str, value: Any) -> None:
        word, kind = self.numba_type.fields[name]
        if isinstance(kind, View):
            value = np.require(value, str(kind.element), ["C", "W"])
            if value.ndim != kind.ndim:
                raise TypeError(f"{name} needs {kind.ndim} dimensions, not {value.ndim}")
            for offset, entry in enumerate((value.ctypes.data, *value.shape)):
                self.__dict__["_words"][word + offset] = entry
        elif isinstance(kind, RecordType):
            self.__dict__["_words"][word] = value.__dict__["_address"]
        object.__setattr__(self, name, value)

    def __reduce__(self) -> Any:
        raise TypeError("an estimator holds addresses of this process, and cannot be copied")


def numba_type_of(annotation: Any) -> Any:
    if annotation in (int, float):
        return types.int64 if annotation is int else types.float64
    if hasattr(annotation, "__metadata__"):
        return annotation.__metadata__[0]
    return annotation.numba_type


def _number(word: int, table: str) -> property:
    def get(record: Record) -> Any:
        return record.__dict__[table][word]

    def put(record: Record, value: Any) -> None:
        record.__dict__[table][word] = value

    return property(get, put)


@register_model(RecordType)
class _RecordModel(models.PrimitiveModel):
    def __init__(self, manager: Any, record: RecordType) -> None:
        super().__init__(manager, record, _WORD.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        return record.fields[name][1] if name in record.fields else None


def _field_address(builder: Any, table: Any, word: int, kind: Any) -> Any:
    return builder.bitcast(builder.gep(table, [_WORD(word)]), kind.as_pointer())


@lower_getattr_generic(RecordType)
def _get_field(context: Any, builder: Any, record: RecordType, table: Any, name: str) -> Any:
    def load_fixed(word: int, kind: Any) -> Any:
        # Kernels never replace an array or a record, so these loads may leave their loops.
        value = builder.load(_field_address(builder, table, word, kind))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    word, kind = record.fields[name]
    if isinstance(kind, View):
        shape = [load_fixed(word + 1 + axis, _WORD) for axis in range(kind.ndim)]
        return pack_view(context, builder, kind, load_fixed(word, _WORD.as_pointer()), shape)
    if isinstance(kind, RecordType):
        return load_fixed(word, _WORD.as_pointer())
    return builder.load(_field_address(builder, table, word, context.get_value_type(kind)))


@lower_setattr_generic(RecordType)
def _set_field(context: Any, builder: Any, call: Any, arguments: Any, name: str) -> None:
    word, kind = call.args[0].fields[name]
    if not isinstance(kind, types.Number):
        raise TypeError(f"a kernel cannot replace {name}")
    value = context.cast(builder, arguments[1], call.args[1], kind)
    builder.store(value, _field_address(builder, arguments[0], word, value.type))


@unbox(RecordType)
def _unbox_record(record: RecordType, instance: Any, call: Any) -> Any:
    """From Python a record arrives as its address: see `kernel.bind`."""
    address = call.pyapi.long_as_voidptr(instance)
    return NativeValue(call.builder.bitcast(address, _WORD.as_pointer()))
