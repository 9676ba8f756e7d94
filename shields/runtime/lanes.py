"""Sixteen float64s as one value in compiled code, so that table-driven loops run in SIMD registers.

Each lane gets plain IEEE arithmetic and never sees another, so a result does not depend on its neighbours.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.typing import Signature

    _Lowering = tuple[
        Signature, Callable[[BaseContext, ir.IRBuilder, Signature, Sequence[ir.Value]], ir.Value]
    ]

intrinsic: Callable[[Any], Any] = extending.intrinsic

LANES = 16

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: object, numba_type: types.Type) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _as_lanes(
    context: BaseContext, builder: ir.IRBuilder, value: ir.Value, numba_type: types.Type
) -> ir.Value:
    if numba_type == _LANES:
        return value
    number = context.cast(builder, value, numba_type, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INDICES([0] * LANES))


def _address(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
) -> ir.Value:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


@intrinsic
def load(_: object, array: types.Type, offset: types.Type) -> _Lowering:
    """The lanes from this element on, in a contiguous float64 array of any shape."""
    return _LANES(array, types.int64), lambda c, b, s, a: b.load(_address(c, b, s, a), align=8)


@intrinsic
def store(_: object, array: types.Type, offset: types.Type, lanes: types.Type) -> _Lowering:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
    ) -> ir.Value:
        value = _as_lanes(context, builder, arguments[2], lanes)
        builder.store(value, _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, types.int64, lanes), generate


@intrinsic
def spread(_: object, number: types.Type) -> _Lowering:
    """One number in every lane."""
    return _LANES(number), lambda c, b, s, a: _as_lanes(c, b, a[0], number)


@intrinsic
def largest(_: object, lanes: types.Type) -> _Lowering:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
    ) -> ir.Value:
        value = arguments[0]
        for shift in (8, 4, 2, 1):
            value = _greater(
                builder,
                value,
                builder.shuffle_vector(value, value, _INDICES([i ^ shift for i in range(LANES)])),
            )
        return builder.extract_element(value, ir.IntType(32)(0))

    return types.float64(lanes), generate


@intrinsic
def first_not_negative(_: object, lanes: types.Type) -> _Lowering:
    """The number of the first lane that is at least 0, or else LANES."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
    ) -> ir.Value:
        bits = builder.bitcast(
            builder.fcmp_ordered(">=", arguments[0], _VECTOR([0.0] * LANES)), ir.IntType(LANES)
        )
        return builder.zext(builder.cttz(bits, ir.IntType(1)(0)), ir.IntType(64))

    return types.int64(lanes), generate


def _greater(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _binary(
    emit: Callable[[ir.IRBuilder, ir.Value, ir.Value], ir.Value], symbol: Callable[..., object] | None = None
) -> Any:
    """A lane-wise operation. Either side may be a plain number."""

    @intrinsic
    def operation(_: object, left: types.Type, right: types.Type) -> _Lowering:
        return _LANES(left, right), lambda c, b, s, a: emit(
            b, _as_lanes(c, b, a[0], left), _as_lanes(c, b, a[1], right)
        )

    if symbol is not None:

        @overload(symbol, jit_options={"forceinline": True})
        def _(left, right):  # type: ignore[no-untyped-def]  # Numba compares these annotations with the lambda's
            return (lambda left, right: operation(left, right)) if _LANES in (left, right) else None

    return operation


maximum = _binary(_greater)
minimum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
at_most = _binary(
    lambda builder, a, b: builder.uitofp(builder.fcmp_ordered("<=", a, b), _VECTOR)
)  # 1.0 or 0.0
_binary(lambda builder, a, b: builder.fadd(a, b), operator.add)
_binary(lambda builder, a, b: builder.fsub(a, b), operator.sub)
_binary(lambda builder, a, b: builder.fmul(a, b), operator.mul)


@intrinsic
def size(_: object, lanes: types.Type) -> _Lowering:
    """The absolute value; a NaN stays one."""
    return _LANES(lanes), lambda c, b, s, a: _greater(b, b.fsub(_VECTOR([0.0] * LANES), a[0]), a[0])


@intrinsic
def prefetch(_: object, array: types.Type, offset: types.Type) -> _Lowering:
    """Ask for the cache line that holds this element. An offset past the end does no harm."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: Sequence[ir.Value]
    ) -> ir.Value:
        address = builder.bitcast(
            _address(context, builder, signature, arguments), ir.IntType(8).as_pointer()
        )
        flags = [ir.IntType(32)(flag) for flag in (1, 3, 1)]  # for writing, to keep, data
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(flag.type for flag in flags)])
        builder.call(builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind), [address, *flags])
        return context.get_dummy_value()

    return types.void(array, types.int64), generate
