"""Eight floats that Numba treats as one number.

Posterior draws lie close together, so eight of them can share a route's windows and control flow
and fill the processor's vector registers. LLVM maps the type to whatever registers there are.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from wingbeat.demography.dail_madsen.likelihood.exact.compilation import inlined

WIDTH = 8
Lanes = Any  # eight float64 values; arithmetic mixes freely with scalars
Row = Any  # a pointer to consecutive Lanes: `row[i]` reads one and `row + i` moves along

_DOUBLE, _INT32 = ir.DoubleType(), ir.IntType(32)
_VECTOR, _BITS = ir.VectorType(_DOUBLE, WIDTH), ir.VectorType(ir.IntType(64), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


class _RowType(types.Type):
    def __init__(self) -> None:
        super().__init__("Row")


_LANES, _ROW = _LanesType(), _RowType()
register_model(_LanesType)(lambda dmm, kind: models.PrimitiveModel(dmm, kind, _VECTOR))
register_model(_RowType)(lambda dmm, kind: models.PrimitiveModel(dmm, kind, _VECTOR.as_pointer()))


def empty_rows(count: int) -> np.ndarray:
    """Memory for `count` Lanes, aligned so that none straddles two cache lines."""
    memory = np.empty((count + 1) * WIDTH)
    skip = -memory.ctypes.data % (8 * WIDTH) // 8
    return memory[skip : skip + count * WIDTH].reshape(count, WIDTH)


def in_lanes(rows: np.ndarray) -> np.ndarray:
    """From (row, column) to (batch, column, lane). The last batch is filled up with copies."""
    filled = rows.take(np.arange(len(rows) + -len(rows) % WIDTH), axis=0, mode="clip")
    return np.ascontiguousarray(filled.reshape(-1, WIDTH, rows.shape[1]).transpose(0, 2, 1))


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments as vectors, scalars repeated."""
    vectors = []
    for kind, value in zip(signature.args, values, strict=True):
        if kind != _LANES:
            scalar = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_VECTOR(ir.Undefined), scalar, _INT32(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(_INT32, WIDTH)(None))
        vectors.append(value)
    return vectors


def _define_arithmetic(operation: Callable[..., Any], instruction: str) -> None:
    def typer(left: Any, right: Any) -> Any:
        numeric = all(kind == _LANES or isinstance(kind, types.Number) for kind in (left, right))
        return _LANES if numeric and _LANES in (left, right) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _vectors(context, builder, signature, values)
        return getattr(builder, instruction)(*operands, flags=("contract",))

    type_callable(operation)(lambda context: typer)
    for pair in [(_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)]:
        lower_builtin(operation, *pair)(lower)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_arithmetic(getattr(operator, _name), _instruction)
    _define_arithmetic(getattr(operator, f"i{_name}"), _instruction)


def _index(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(values[0], [context.cast(builder, values[1], signature.args[1], types.intp)])


type_callable(operator.add)(lambda context: lambda row, i: _ROW if row == _ROW else None)
type_callable(operator.getitem)(lambda context: lambda row, i: _LANES if row == _ROW else None)
type_callable(operator.setitem)(
    lambda context: lambda row, i, value: types.none if (row, value) == (_ROW, _LANES) else None
)
lower_builtin(operator.add, _RowType, types.Integer)(_index)


@lower_builtin(operator.getitem, _RowType, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_index(context, builder, signature, values), align=8)


@lower_builtin(operator.setitem, _RowType, types.Integer, _LanesType)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _index(context, builder, signature, values), align=8)
    return context.get_dummy_value()


@intrinsic
def row_of(typing: Any, array: Any) -> Any:
    """A C-ordered float64 array (..., WIDTH) as a Row. The caller keeps the array alive."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.bitcast(data, _VECTOR.as_pointer())

    return (_ROW(array), lower) if array.layout == "C" and array.dtype == types.float64 else None


def _cell(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    first = builder.bitcast(_index(context, builder, signature, values), _DOUBLE.as_pointer())
    return builder.gep(first, [values[2]])


@intrinsic
def get(typing: Any, row: Any, i: Any, lane: Any) -> Any:
    """One lane of `row[i]`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_cell(context, builder, signature, values))

    return types.float64(_ROW, types.intp, types.intp), lower


@intrinsic
def put(typing: Any, row: Any, i: Any, lane: Any, value: Any) -> Any:
    """Set one lane of `row[i]`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[3], _cell(context, builder, signature, values))
        return context.get_dummy_value()

    return types.none(_ROW, types.intp, types.intp, types.float64), lower


@intrinsic
def prefetch(typing: Any, row: Any, i: Any) -> Any:
    """Start fetching `row[i]` into the processor's cache. No address is out of bounds for this."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = builder.bitcast(_index(context, builder, signature, values), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [place, _INT32(0), _INT32(3), _INT32(1)])  # read, keep, data
        return context.get_dummy_value()

    return types.none(_ROW, types.intp), lower


@intrinsic
def lane_of(typing: Any, x: Any, lane: Any) -> Any:
    return types.float64(_LANES, types.intp), lambda c, builder, s, v: builder.extract_element(*v)


@intrinsic
def with_lane(typing: Any, x: Any, lane: Any, value: Any) -> Any:
    """x with one lane replaced."""
    signature = _LANES(_LANES, types.intp, types.float64)
    return signature, lambda c, builder, s, v: builder.insert_element(v[0], v[2], v[1])


@inlined
def gather(row: Row, places: Lanes) -> Lanes:
    """Each lane from its own element of `row`."""
    found = places
    for lane in range(WIDTH):
        found = with_lane(found, lane, get(row, int(lane_of(places, lane)), lane))
    return found


def _on_vectors(build: Callable[..., Any]) -> Callable[..., Any]:
    return lambda c, builder, s, values: build(builder, *_vectors(c, builder, s, values))


@intrinsic
def repeat(typing: Any, x: Any) -> Any:
    """The same scalar in every lane."""
    return _LANES(x), _on_vectors(lambda builder, vector: vector)


@intrinsic
def if_less(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` where a < b, and `otherwise` elsewhere, NaN included."""

    def build(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    return _LANES(a, b, then, otherwise), _on_vectors(build)


@intrinsic
def any_less(typing: Any, a: Any, b: Any) -> Any:
    """Whether a < b in any lane."""

    def build(builder: Any, a: Any, b: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(a, b), _on_vectors(build)


@intrinsic
def sqrt(typing: Any, x: Any) -> Any:
    def build(builder: Any, vector: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f64")
        return builder.call(function, [vector])

    return _LANES(x), _on_vectors(build)


@intrinsic
def largest(typing: Any, x: Any) -> Any:
    """The maximum over lanes. It may miss a NaN: ask `all_finite` for those."""

    def build(builder: Any, vector: Any) -> Any:
        for bit in range(WIDTH.bit_length() - 1):
            order = ir.VectorType(_INT32, WIDTH)([lane ^ (1 << bit) for lane in range(WIDTH)])
            other = builder.shuffle_vector(vector, vector, order)
            vector = builder.select(builder.fcmp_ordered(">", vector, other), vector, other)
        return builder.extract_element(vector, _INT32(0))

    return types.float64(x), _on_vectors(build)


def _bits(value: int) -> Any:
    return _BITS([value] * WIDTH)


@intrinsic
def _as_exponent(typing: Any, x: Any) -> Any:
    """The float whose exponent field holds the low bits of x."""

    def build(builder: Any, vector: Any) -> Any:
        return builder.bitcast(builder.shl(builder.bitcast(vector, _BITS), _bits(52)), _VECTOR)

    return _LANES(x), _on_vectors(build)


@intrinsic
def _exponent_field(typing: Any, x: Any) -> Any:
    """2**52 plus the biased exponent of a positive x."""

    def build(builder: Any, vector: Any) -> Any:
        field = builder.lshr(builder.bitcast(vector, _BITS), _bits(52))
        return builder.bitcast(builder.or_(field, _bits(0x433 << 52)), _VECTOR)

    return _LANES(x), _on_vectors(build)


@inlined
def maximum(a: Lanes, b: Lanes) -> Lanes:
    """NaN in `a` stays NaN, here and in `minimum`."""
    return if_less(a, b, b, a)


@inlined
def minimum(a: Lanes, b: Lanes) -> Lanes:
    return if_less(b, a, b, a)


@inlined
def absolute(x: Lanes) -> Lanes:
    return maximum(x, 0.0 - x)


@inlined
def all_finite(x: Lanes) -> bool:
    return not any_less(if_less(absolute(x), math.inf, 1.0, 0.0), 1.0)


_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_LOG_SERIES = tuple(2 / n for n in range(21, 0, -2))
_ROUNDER = 1.5 * 2.0**52 + 1023  # adding it leaves a biased exponent in the low bits


@inlined
def exp(x: Lanes) -> Lanes:
    shifted = x * (1 / math.log(2)) + _ROUNDER
    twos = shifted - _ROUNDER
    rest = x - twos * _LN2_HIGH - twos * _LN2_LOW
    series = repeat(0.0)
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    return if_less(x, -708.0, 0.0, if_less(709.0, x, math.inf, series * _as_exponent(shifted)))


@inlined
def nearest_power(x: Lanes) -> tuple[Lanes, Lanes]:
    """The log of the power of 2 nearest to x, infinite if x is out of range; and its reciprocal."""
    twos = _exponent_field(x * math.sqrt(2)) - (2.0**52 + 1023)
    value = if_less(x, 1e-305, -math.inf, if_less(1e305, x, math.inf, twos * math.log(2)))
    return value, _as_exponent(_ROUNDER - twos)


@inlined
def log(x: Lanes) -> Lanes:
    value, reciprocal = nearest_power(x)
    mantissa = x * reciprocal
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square, series = ratio * ratio, repeat(0.0)
    for coefficient in _LOG_SERIES:
        series = series * square + coefficient
    return if_less(absolute(value), math.inf, value + series * ratio, value)
