"""Passes a record of arrays and numbers to a kernel by its address.

numba checks a tuple's type on each call from Python, and copies every field in each call between functions. With a
hundred arrays, that takes longer than an easy shot does, and it is most of what there is to compile.

A record is a named tuple, which is constant, or a dataclass, whose numbers a kernel may assign to. A field may be
None, and a part that takes it as an argument is then compiled without the code for the other case.
"""

import dataclasses
import hashlib
import operator
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types

from stim_gdsbp.kernels.numba_private import AttributeTemplate, array_at, check_bounds_if_asked, set_type

_WORD = ir.IntType(64)


@dataclasses.dataclass
class Rows:
    """Lists of different lengths, end to end. Kernels index them too."""

    starts: np.ndarray
    values: np.ndarray

    def __getitem__(self, row: int) -> np.ndarray:
        return self.values[self.starts[row] : self.starts[row + 1]]


class _PackedType(types.Type):
    def __init__(self, record: Any, fields: dict[str, tuple[Any, int]]) -> None:
        """`fields` gives each field's type, and the place of its first word."""
        self.fields, self.is_mutable = fields, dataclasses.is_dataclass(record)
        super().__init__(name=f"{type(record).__name__}_{hashlib.sha256(repr(fields).encode()).hexdigest()[:12]}")


class _RowsType(_PackedType):
    pass


class Packed:
    """Python and kernels both read this as they would `contents`, whose fields are arrays, numbers or records.

    A number that a kernel has assigned to is current here, and not in `contents`.
    """

    contents: Any
    address: int
    _kind: _PackedType
    _words: np.ndarray

    def __init__(self, contents: Any) -> None:
        words: list[int] = []
        self._hold(contents, _append(contents, words), np.array(words, np.int64))

    def _hold(self, contents: Any, kind: _PackedType, words: np.ndarray) -> "Packed":
        vars(self).update(contents=contents, _kind=kind, _words=words, address=words.ctypes.data)
        set_type(self, kind)
        return self

    def __getattr__(self, name: str) -> Any:
        if name not in self._kind.fields:
            raise AttributeError(name)
        (kind, place), value = self._kind.fields[name], getattr(self.contents, name)
        if isinstance(value, np.ndarray | Rows | None):
            return value
        if isinstance(kind, _PackedType):
            return Packed.__new__(Packed)._hold(value, kind, self._words[place:])
        return type(value)(self._words.view(np.float64 if kind == types.float64 else np.int64)[place])

    def __setattr__(self, name: str, value: Any) -> None:
        words: list[int] = []
        kind, place = self._kind.fields[name]
        if _append(value, words) != kind:
            raise TypeError(f"The field {name} holds {kind}.")
        setattr(self.contents, name, value)
        self._words[place : place + len(words)] = words

    def current(self) -> Any:
        """The contents, with their numbers brought up to date."""
        for name in self._kind.fields:
            if isinstance(field := getattr(self, name), Packed):
                field.current()
            elif self._kind.is_mutable:
                setattr(self.contents, name, field)
        return self.contents

    def __reduce__(self) -> tuple[Any, ...]:
        return Packed, (self.current(),)  # a copy's arrays have other addresses


def _append(value: Any, words: list[int]) -> Any:
    """Adds the words that stand for the value, and returns its type."""
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise ValueError("Only contiguous arrays can be packed. Use np.ascontiguousarray.")
        words += value.ctypes.data, *value.shape
        return types.Array(numba.from_dtype(value.dtype), value.ndim, "C")
    if value is None:
        return types.none
    if isinstance(value, float):
        words.append(int(np.float64(value).view(np.int64)))
        return types.float64
    if isinstance(value, int | np.integer):
        words.append(int(value))
        return types.boolean if isinstance(value, bool) else types.int64
    first, fields = len(words), {}
    for name, field in (value._asdict() if isinstance(value, tuple) else vars(value)).items():  # type: ignore[attr-defined]
        place = len(words) - first
        fields[name] = _append(field, words), place
    return (_RowsType if isinstance(value, Rows) else _PackedType)(value, fields)


@extending.register_model(_PackedType)
@extending.register_model(_RowsType)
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


def _pointer(builder: Any, start: Any, place: int, as_type: Any) -> Any:
    return builder.bitcast(builder.gep(start, [_WORD(place)]), as_type.as_pointer())


def _constant(builder: Any, start: Any, place: int, as_type: Any) -> Any:
    value = builder.load(_pointer(builder, start, place, as_type))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))  # so that it can leave a loop
    return value


@extending.lower_getattr_generic(_PackedType)
def _read_field(context: Any, builder: Any, kind: _PackedType, start: Any, name: str) -> Any:
    field, place = kind.fields[name]
    if isinstance(field, _PackedType):
        return builder.gep(start, [_WORD(place)])
    if field == types.none:
        return context.get_dummy_value()
    if isinstance(field, types.Array):
        data = _constant(builder, start, place, context.get_data_type(field.dtype).as_pointer())
        shape = [_constant(builder, start, place + 1 + axis, _WORD) for axis in range(field.ndim)]
        return array_at(context, builder, field, data, shape)
    stored = _WORD if field == types.boolean else context.get_value_type(field)
    if kind.is_mutable:
        value = builder.load(_pointer(builder, start, place, stored))
    else:
        value = _constant(builder, start, place, stored)
    return builder.trunc(value, ir.IntType(1)) if field == types.boolean else value


@extending.lower_setattr_generic(_PackedType)
def _write_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (kind, given), (start, value) = signature.args, arguments
    field, place = kind.fields[name]
    if not kind.is_mutable or not isinstance(field, types.Number | types.Boolean):
        raise TypeError(f"A kernel can assign only to the numbers of a dataclass, and {name} is not one.")
    value = context.cast(builder, value, given, field)
    value = builder.zext(value, _WORD) if field == types.boolean else value
    builder.store(value, _pointer(builder, start, place, value.type))


@extending.type_callable(operator.getitem)
def _type_of_row(context: Any) -> Any:
    return lambda rows, row: rows.fields["values"][0] if isinstance(rows, _RowsType) else None


@extending.lower_builtin(operator.getitem, _RowsType, types.Integer)
def _read_row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (starts, starts_place), (values, values_place) = signature.args[0].fields.values()
    rows, row = arguments[0], context.cast(builder, arguments[1], signature.args[1], types.intp)
    check_bounds_if_asked(
        context, builder, row, builder.sub(_constant(builder, rows, starts_place + 1, _WORD), _WORD(1))
    )
    bounds = _constant(builder, rows, starts_place, context.get_data_type(starts.dtype).as_pointer())
    first, stop = (
        context.cast(builder, builder.load(builder.gep(bounds, [at])), starts.dtype, types.intp)
        for at in (row, builder.add(row, _WORD(1)))
    )
    data = _constant(builder, rows, values_place, context.get_data_type(values.dtype).as_pointer())
    return array_at(context, builder, values, builder.gep(data, [first]), [builder.sub(stop, first)])
