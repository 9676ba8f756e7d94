"""Sixteen float64s as one value in compiled code, so that table-driven loops run in SIMD registers.

Each lane gets plain IEEE arithmetic and never sees another, so a result does not depend on its neighbours.
"""

import operator
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from shields.jit.compiling import on_memory
from shields.jit.lowering import Emit, element, lowered
from shields.jit.plain import address

LANES = 16
Lanes: TypeAlias = np.ndarray

_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)
_ZEROS = _VECTOR([0.0] * LANES)


class _LanesType(types.Type):
    """What Numba calls sixteen lanes."""


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _shuffled(builder: ir.IRBuilder, lanes: ir.Value, order: list[int]) -> ir.Value:
    return builder.shuffle_vector(lanes, lanes, ir.VectorType(_INDEX, LANES)(order))


def _on_lanes(emit: Callable[..., ir.Value], in_array: bool = False) -> Emit:
    """`emit` gets the builder, the address if the first two arguments are an array and an offset, and lanes."""

    def generate(context, builder, signature, arguments):  # type: ignore[no-untyped-def]
        values = []
        if in_array:
            values.append(
                builder.bitcast(element(context, builder, signature, arguments), _VECTOR.as_pointer())
            )
        for value, kind in list(zip(arguments, signature.args, strict=True))[2 * in_array :]:
            if kind != _LANES:  # a plain number goes into every lane
                number = context.cast(builder, value, kind, types.float64)
                first = builder.insert_element(_VECTOR(ir.Undefined), number, _INDEX(0))
                value = _shuffled(builder, first, [0] * LANES)
            values.append(value)
        result = emit(builder, *values)
        return None if signature.return_type == types.void else result

    return generate


def _greater(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _largest(builder: ir.IRBuilder, lanes: ir.Value) -> ir.Value:
    for shift in (8, 4, 2, 1):
        lanes = _greater(builder, lanes, _shuffled(builder, lanes, [i ^ shift for i in range(LANES)]))
    return builder.extract_element(lanes, _INDEX(0))


def _first_not_negative(builder: ir.IRBuilder, lanes: ir.Value) -> ir.Value:
    bits = builder.bitcast(builder.fcmp_ordered(">=", lanes, _ZEROS), ir.IntType(LANES))
    return builder.zext(builder.cttz(bits, ir.IntType(1)(0)), ir.IntType(64))


def _prefetch(builder: ir.IRBuilder, address: ir.Value) -> None:
    given = [
        builder.bitcast(address, ir.IntType(8).as_pointer()),
        *map(_INDEX, (1, 3, 1)),
    ]  # to write, to keep
    kind = ir.FunctionType(ir.VoidType(), [value.type for value in given])
    builder.call(builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind), given)


def _at(builder: ir.IRBuilder, address: ir.Value) -> ir.Value:
    return builder.inttoptr(address, _VECTOR.as_pointer())


def _emit_store(_: object, builder: ir.IRBuilder, __: object, given: Sequence[ir.Value]) -> None:
    builder.store(given[1], _at(builder, given[0]), align=8)


@lowered(lambda _: _LANES, lambda _, builder, __, given: builder.load(_at(builder, given[0]), align=8))
def _load_at(address: int) -> Lanes:
    raise NotImplementedError("only compiled code can call this")


@lowered(lambda *_: types.void, _emit_store)
def _store_at(address: int, lanes: Lanes) -> None:
    raise NotImplementedError("only compiled code can call this")


@on_memory(
    lambda *_: _LANES,
    _on_lanes(lambda builder, address: builder.load(address, align=8), True),
    lambda array, offset: _load_at(address(array, offset)),
)
def load(array: np.ndarray, offset: int | np.integer) -> Lanes:
    """The lanes from this element on, in a contiguous float64 array of any shape."""
    return array.reshape(-1)[offset:][:LANES].copy()


@on_memory(
    lambda *_: types.void,
    _on_lanes(lambda builder, address, a: builder.store(a, address, align=8), True),
    lambda array, offset, lanes: _store_at(address(array, offset), lanes),
)
def store(array: np.ndarray, offset: int | np.integer, lanes: Lanes) -> None:
    array.reshape(-1)[offset:][:LANES] = lanes


@on_memory(lambda *_: types.void, _on_lanes(_prefetch, True), lambda array, offset: None)
def prefetch(array: np.ndarray, offset: int | np.integer) -> None:
    """Ask for the cache line that holds this element. An offset past the end does no harm."""


@lowered(lambda _: _LANES, _on_lanes(lambda _, a: a))
def spread(number: float) -> Lanes:
    return np.full(LANES, number, np.float64)


@lowered(lambda *_: _LANES, _on_lanes(_greater))
def maximum(a: Lanes | float, b: Lanes | float) -> Lanes:
    return np.where(a > b, a, b)


@lowered(
    lambda *_: _LANES, _on_lanes(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
)
def minimum(a: Lanes | float, b: Lanes | float) -> Lanes:
    return np.where(a < b, a, b)


@lowered(
    lambda *_: _LANES,
    _on_lanes(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered("<=", a, b), _VECTOR)),
)
def at_most(a: Lanes | float, b: Lanes | float) -> Lanes:
    return spread(1.0) * (a <= b)


@lowered(lambda _: _LANES, _on_lanes(lambda builder, a: _greater(builder, builder.fsub(_ZEROS, a), a)))
def size(lanes: Lanes) -> Lanes:
    return np.abs(lanes)


@lowered(lambda _: types.float64, _on_lanes(_largest))
def largest(lanes: Lanes) -> float:
    return lanes.max()


@lowered(lambda _: types.int64, _on_lanes(_first_not_negative))
def first_not_negative(lanes: Lanes) -> int:
    """The number of the first lane that is at least 0, or else LANES."""
    return int(np.append(lanes >= 0, True).argmax())


for _symbol in (operator.add, operator.sub, operator.mul):
    type_callable(_symbol)(lambda _: lambda a, b: _LANES if _LANES in (a, b) else None)
    for _sides in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(_symbol, *_sides)(_on_lanes(getattr(ir.IRBuilder, f"f{_symbol.__name__}")))
