"""A numba type of 16 lanes of float32 or int16. LLVM lowers it to the vector instructions that the CPU has.

Vectors live in the rows of (n, 16) arrays. They have +, - and ^ (on their bits), and floats also * and /.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

from stim_gdsbp.kernels.numba_private import check_bounds_if_asked, declare_function

LANES = 16
intrinsic: Callable[[Any], Any] = extending.intrinsic  # callers leave out the first argument


def lane_array(rows: int, dtype: type) -> np.ndarray:
    """Zeroed rows of 16 lanes, aligned so that none straddles a cache line."""
    size = rows * LANES * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(rows, LANES)


class Vector(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        self.is_float = isinstance(element, types.Float)
        super().__init__(name=f"GDSVector({element})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.element).get_value_type(), LANES))


_FLOATS, _SHORTS, _MASK = Vector(types.float32), Vector(types.int16), Vector(types.boolean)
_WORDS = ir.VectorType(ir.IntType(32), LANES)
_FLOAT_TYPE = ir.VectorType(ir.FloatType(), LANES)


def _constant(kind: ir.VectorType, value: float) -> ir.Constant:
    return ir.Constant(kind, [value] * LANES)


def _bits(builder: Any, value: Any) -> Any:
    return builder.bitcast(value, _WORDS) if value.type == _FLOAT_TYPE else value


def _operator(symbol: Any, emit: Callable[[Any, bool, Any, Any], Any], gives_mask: bool = False) -> None:
    @type_callable(symbol)
    def _type(context: Any) -> Any:
        return lambda a, b: (_MASK if gives_mask else a) if isinstance(a, Vector) and a == b else None

    @lower_builtin(symbol, Vector, Vector)
    def _lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, signature.args[0].is_float, *arguments)


def _compare(builder: Any, is_float: bool, symbol: str, x: Any, y: Any) -> Any:
    return (builder.fcmp_ordered if is_float else builder.icmp_signed)(symbol, x, y)


_operator(operator.add, lambda b, is_float, x, y: b.fadd(x, y) if is_float else b.add(x, y))
_operator(operator.sub, lambda b, is_float, x, y: b.fsub(x, y) if is_float else b.sub(x, y))
_operator(operator.mul, lambda b, is_float, x, y: b.fmul(x, y) if is_float else b.mul(x, y))
_operator(operator.truediv, lambda b, is_float, x, y: b.fdiv(x, y))
_operator(operator.xor, lambda b, is_float, x, y: b.bitcast(b.xor(_bits(b, x), _bits(b, y)), x.type))
_operator(operator.and_, lambda b, is_float, x, y: b.bitcast(b.and_(_bits(b, x), _bits(b, y)), x.type))
_operator(operator.lt, lambda b, is_float, x, y: _compare(b, is_float, "<", x, y), gives_mask=True)
_operator(operator.le, lambda b, is_float, x, y: _compare(b, is_float, "<=", x, y), gives_mask=True)
_operator(operator.eq, lambda b, is_float, x, y: _compare(b, is_float, "==", x, y), gives_mask=True)


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, arguments[0])
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    check_bounds_if_asked(context, builder, row, builder.extract_value(array.shape, 0))
    rows = builder.bitcast(array.data, context.get_value_type(Vector(kind.dtype)).as_pointer())
    return builder.gep(rows, [row])


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    return Vector(array.dtype)(array, row), lambda c, b, s, a: b.load(_row_pointer(c, b, s, a), align=2)


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _row_pointer(context, builder, signature, arguments), align=2)

    return (types.void(array, row, value), emit) if value == Vector(array.dtype) else None


def _broadcast(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    return builder.shuffle_vector(builder.insert_element(empty, scalar, ir.IntType(32)(0)), empty, _constant(_WORDS, 0))


@intrinsic
def floats(typing: Any, value: Any) -> Any:
    return _FLOATS(types.float32), lambda c, b, s, a: _broadcast(b, a[0])


@intrinsic
def shorts(typing: Any, value: Any) -> Any:
    return _SHORTS(value), lambda c, b, s, a: _broadcast(b, c.cast(b, a[0], s.args[0], types.int16))


@intrinsic
def select(typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    return chosen(mask, chosen, other), lambda c, b, s, a: b.select(*a)


@intrinsic
def minimum(typing: Any, x: Any, y: Any) -> Any:
    return x(x, y), lambda c, b, s, a: b.select(_compare(b, x.is_float, "<", *a), *a)


@intrinsic
def maximum(typing: Any, x: Any, y: Any) -> Any:
    return x(x, y), lambda c, b, s, a: b.select(_compare(b, x.is_float, ">", *a), *a)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(declare_function(builder.module, kind, f"llvm.{name}"), arguments)


@intrinsic
def magnitude(typing: Any, x: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if x.is_float:
            return _call(builder, "fabs.v16f32", _FLOAT_TYPE, *arguments)
        return _call(builder, "abs.v16i16", arguments[0].type, arguments[0], ir.IntType(1)(0))

    return x(x), emit


@intrinsic
def least_of(typing: Any, x: Any) -> Any:
    """The least of 16 shorts."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.sext(_call(builder, "vector.reduce.smin.v16i16", ir.IntType(16), *arguments), ir.IntType(64))

    return types.int64(_SHORTS), emit


@intrinsic
def multiply_add(typing: Any, x: Any, y: Any, z: Any) -> Any:
    return _FLOATS(x, y, z), lambda c, b, s, a: _call(b, "fmuladd.v16f32", _FLOAT_TYPE, *a)


@intrinsic
def is_negative(typing: Any, x: Any) -> Any:
    """By the sign bit, so true of -0.0."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = _bits(builder, arguments[0])
        return builder.icmp_signed("<", bits, _constant(bits.type, 0))

    return _MASK(x), emit


@intrinsic
def to_bits(typing: Any, mask: Any) -> Any:
    """An integer with a bit a lane."""
    return types.int64(mask), lambda c, b, s, a: b.zext(b.bitcast(a[0], ir.IntType(LANES)), ir.IntType(64))


@intrinsic
def from_bits(typing: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(builder.trunc(arguments[0], ir.IntType(LANES)), context.get_value_type(_MASK))

    return _MASK(types.int64), emit


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """The position of an integer's lowest set bit."""
    return types.int64(types.int64), lambda c, b, s, a: _call(b, "cttz.i64", a[0].type, a[0], ir.IntType(1)(1))


@intrinsic
def fraction_of(typing: Any, x: Any, fraction: Any) -> Any:
    """x * fraction / 65536 in int16, rounded down."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.mul(*(builder.sext(argument, _WORDS) for argument in arguments))
        return builder.trunc(builder.ashr(product, _constant(_WORDS, 16)), arguments[0].type)

    return _SHORTS(x, fraction), emit


@intrinsic
def doubled(typing: Any, x: Any) -> Any:
    """In int16, saturating. LLVM would merge x + x into a `fraction_of` before it, and then multiply in 32 bits."""
    return _SHORTS(x), lambda c, b, s, a: _call(b, "sadd.sat.v16i16", a[0].type, a[0], a[0])


def _polynomial(builder: Any, x: Any, coefficients: np.ndarray) -> Any:
    total = _constant(_FLOAT_TYPE, float(coefficients[-1]))
    for coefficient in coefficients[-2::-1]:
        total = _call(builder, "fmuladd.v16f32", _FLOAT_TYPE, total, x, _constant(_FLOAT_TYPE, float(coefficient)))
    return total


def _interpolate(function: Callable[[np.ndarray], np.ndarray], degree: int, low: float, high: float) -> np.ndarray:
    series = np.polynomial.Chebyshev.interpolate(function, degree, domain=(low, high))
    return series.convert(kind=np.polynomial.Polynomial).coef.astype(np.float32)


@intrinsic
def log2(typing: Any, x: Any) -> Any:
    """Within about 1e-5, for positive normal floats. Zero gives -127."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits, width = _bits(builder, arguments[0]), _constant(_WORDS, 23)
        root_half = _constant(_WORDS, int(np.float32(0.5**0.5).view(np.int32)))
        exponent = builder.ashr(builder.sub(bits, root_half), width)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, width)), _FLOAT_TYPE)
        rest = builder.fsub(mantissa, _constant(_FLOAT_TYPE, 1.0))
        slope = _polynomial(builder, rest, _interpolate(lambda f: np.log2(1 + f) / f, 5, 0.5**0.5 - 1, 2**0.5 - 1))
        return _call(builder, "fmuladd.v16f32", _FLOAT_TYPE, slope, rest, builder.sitofp(exponent, _FLOAT_TYPE))

    return _FLOATS(x), emit


@intrinsic
def exp2(typing: Any, x: Any) -> Any:
    """Within about 1e-5 of its value, for x from -125 to 125."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # Adding this pushes the fraction out, and leaves the nearest integer in the low bits.
        rounder = _constant(_FLOAT_TYPE, 1.5 * 2**23)
        rounded = builder.fadd(arguments[0], rounder)
        rest = builder.fsub(arguments[0], builder.fsub(rounded, rounder))
        power = _polynomial(builder, rest, _interpolate(np.exp2, 4, -0.5, 0.5))
        exponent = builder.shl(_bits(builder, rounded), _constant(_WORDS, 23))
        return builder.bitcast(builder.add(_bits(builder, power), exponent), _FLOAT_TYPE)

    return _FLOATS(x), emit
