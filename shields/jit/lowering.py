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
