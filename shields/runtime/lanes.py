"""Sixteen float64s as one value in compiled code, so that table-driven loops run in SIMD registers.

Each lane gets plain IEEE arithmetic and never sees another, so a result does not depend on its neighbours.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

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
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _as_lanes(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _LANES:
        return value
    number = context.cast(builder, value, numba_type, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INDICES([0] * LANES))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """The lanes from this element on, in a contiguous float64 array of any shape."""
    return _LANES(array, types.int64), lambda c, b, s, a: b.load(_address(c, b, s, a), align=8)


@intrinsic
def store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = _as_lanes(context, builder, arguments[2], lanes)
        builder.store(value, _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, types.int64, lanes), generate


@intrinsic
def spread(_: Any, number: Any) -> Any:
    """One number in every lane."""
    return _LANES(number), lambda c, b, s, a: _as_lanes(c, b, a[0], number)


@intrinsic
def largest(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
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
def first_not_negative(_: Any, lanes: Any) -> Any:
    """The number of the first lane that is at least 0, or else LANES."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(
            builder.fcmp_ordered(">=", arguments[0], _VECTOR([0.0] * LANES)), ir.IntType(LANES)
        )
        return builder.zext(builder.cttz(bits, ir.IntType(1)(0)), ir.IntType(64))

    return types.int64(lanes), generate


def _greater(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _binary(emit: Callable[[Any, Any, Any], Any], symbol: Any = None) -> Any:
    """A lane-wise operation. Either side may be a plain number."""

    @intrinsic
    def operation(_: Any, left: Any, right: Any) -> Any:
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
def size(_: Any, lanes: Any) -> Any:
    """The absolute value; a NaN stays one."""
    return _LANES(lanes), lambda c, b, s, a: _greater(b, b.fsub(_VECTOR([0.0] * LANES), a[0]), a[0])


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Ask for the cache line that holds this element. An offset past the end does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(
            _address(context, builder, signature, arguments), ir.IntType(8).as_pointer()
        )
        flags = [ir.IntType(32)(flag) for flag in (1, 3, 1)]  # for writing, to keep, data
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(flag.type for flag in flags)])
        builder.call(builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind), [address, *flags])
        return context.get_dummy_value()

    return types.void(array, types.int64), generate
