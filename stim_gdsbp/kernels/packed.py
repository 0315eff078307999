"""Passes a named tuple of arrays to a kernel by its address.

numba checks a tuple's type on each call from Python, and copies every field in each call between functions. With a
hundred arrays, that takes longer than an easy shot does, and it is most of what there is to compile.
"""

import hashlib
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types

from stim_gdsbp.kernels.numba_private import AttributeTemplate, array_at, set_type

_WORD = ir.IntType(64)


class _PackedType(types.Type):
    def __init__(self, label: str, fields: dict[str, tuple[Any, int]]) -> None:
        """`fields` gives each field's type, and the place of its first word."""
        self.fields = fields
        super().__init__(name=f"{label}_{hashlib.sha256(repr(fields).encode()).hexdigest()[:12]}")


class Packed:
    """A kernel reads this as it would `contents`, whose fields are contiguous arrays, numbers or such tuples."""

    def __init__(self, contents: Any) -> None:
        words: list[int] = []
        self.contents = contents
        set_type(self, _append(contents, words))
        self._words = np.array(words, np.int64)
        self.address = self._words.ctypes.data

    def __reduce__(self) -> tuple[Any, ...]:
        return Packed, (self.contents,)  # a copy's arrays have other addresses


def _append(value: Any, words: list[int]) -> Any:
    """Adds the words that stand for the value, and returns its type."""
    if isinstance(value, tuple):
        first, fields = len(words), {}
        for name, field in value._asdict().items():  # type: ignore[attr-defined]
            place = len(words) - first
            fields[name] = _append(field, words), place
        return _PackedType(type(value).__name__, fields)
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise ValueError("Only contiguous arrays can be packed. Use np.ascontiguousarray.")
        words += value.ctypes.data, *value.shape
        return types.Array(numba.from_dtype(value.dtype), value.ndim, "C")
    if isinstance(value, float):
        words.append(int(np.float64(value).view(np.int64)))
        return types.float64
    words.append(int(value))
    return types.boolean if isinstance(value, bool) else types.int64


@extending.register_model(_PackedType)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _PackedType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@extending.unbox(_PackedType)
def _unbox(kind: _PackedType, packed: Any, call: Any) -> Any:
    boxed = call.pyapi.object_getattr_string(packed, "address")
    address = call.pyapi.long_as_voidptr(boxed)
    call.pyapi.decref(boxed)
    return extending.NativeValue(call.builder.bitcast(address, _WORD.as_pointer()))


@extending.infer_getattr
class _Fields(AttributeTemplate):
    key = _PackedType

    def generic_resolve(self, kind: _PackedType, name: str) -> Any:
        return kind.fields[name][0] if name in kind.fields else None


@extending.lower_getattr_generic(_PackedType)
def _read_field(context: Any, builder: Any, kind: _PackedType, start: Any, name: str) -> Any:
    field, place = kind.fields[name]

    def read(offset: int, as_type: Any) -> Any:
        value = builder.load(builder.bitcast(builder.gep(start, [_WORD(place + offset)]), as_type.as_pointer()))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))  # so that it can leave a loop
        return value

    if isinstance(field, _PackedType):
        return builder.gep(start, [_WORD(place)])
    if field == types.boolean:
        return builder.trunc(read(0, _WORD), ir.IntType(1))
    if not isinstance(field, types.Array):
        return read(0, context.get_value_type(field))
    item = context.get_data_type(field.dtype)
    shape, strides = [read(1 + axis, _WORD) for axis in range(field.ndim)], [_WORD(context.get_abi_sizeof(item))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    return array_at(context, builder, field, read(0, item.as_pointer()), shape, strides)
