"""Plain Python functions for which compiled code has instructions of its own.

The Python runs only with NUMBA_DISABLE_JIT=1, and says what those instructions do.
"""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.typing import Signature

F = TypeVar("F", bound=Callable[..., Any])
Emit: TypeAlias = "Callable[[BaseContext, ir.IRBuilder, Signature, Sequence[ir.Value]], ir.Value | None]"


def lowered(typed: Callable[..., object], emit: Emit) -> Callable[[F], F]:
    """`typed` maps the arguments' types to the result's, or to a signature to which they are cast."""

    def register(function: F) -> F:
        type_callable(function)(lambda _: wraps(function)(lambda *kinds: typed(*kinds)))
        lower_builtin(function, types.VarArg(types.Any))(emit)
        return function

    return register


def element(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Sequence[ir.Value]) -> ir.Value:
    """The address in the first argument, a contiguous array of any shape, at the offset in the second."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(data, [context.cast(builder, arguments[1], signature.args[1], types.int64)])


def view(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Sequence[ir.Value]) -> ir.Value:
    """A flat array of so many elements from there on. As `element`, it reads Numba's private layout of arrays."""
    array, kind = context.make_array(signature.return_type)(context, builder), signature.return_type.dtype
    array.data = builder.bitcast(element(context, builder, signature, arguments), array.data.type)
    array.nitems = context.cast(builder, arguments[2], signature.args[2], types.intp)
    array.itemsize = array.nitems.type(context.get_abi_sizeof(context.get_data_type(kind)))
    array.shape, array.strides = (
        builder.insert_value(array.shape, number, 0) for number in (array.nitems, array.itemsize)
    )
    return array._getvalue()
