"""Functions that are compiled apart from their callers, and only when one is first called.

Numba would copy a function into each caller, and compile it there anew, whether it is ever reached or not.
"""

import ctypes
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core.compiler_lock import global_compiler_lock

from shields.jit.compiling import cached, variant_of
from shields.jit.fingerprints import fingerprint
from shields.jit.lowering import F, lowered
from shields.jit.records import dtype_of

_WORD = ir.IntType(8).as_pointer()


class Link:
    """At its `place` lie two words: the machine code's address, and the Python function that fills that in."""

    by_place: dict[int, "Link"] = {}

    def __init__(
        self, function: Callable[..., Any], sources: Iterable[Path] = (), replacements: Mapping[str, Any] = {}
    ) -> None:
        self._variant, self._loader = partial(variant_of, function, sources, replacements), self._load
        self._words = (ctypes.c_void_p * 2)(None, id(self._loader))
        self.place = ctypes.addressof(self._words)
        Link.by_place[self.place] = self

    @cached_property
    def function(self) -> Callable[..., Any]:
        """It is named at its first use, which is when Numba reads the values that it rests on."""
        return self._variant()

    def _load(self) -> None:
        with global_compiler_lock:
            if self._words[0] is None:  # or another thread came first, and may be running that code
                self._dispatcher, signature = cached(self.function), _signature(self.function)
                self._dispatcher.compile(signature)
                code = self._dispatcher.overloads[signature.args]
                self._words[0] = code.library.get_pointer_to_function(code.fndesc.llvm_func_name)


def _type(annotation: Any) -> types.Type:
    """An array is flat, and of float64 unless it is `Annotated[np.ndarray, element]`."""
    if annotation is np.ndarray or get_origin(annotation) is Annotated:
        return numba.from_dtype(dtype_of(get_args(annotation)[1] if get_args(annotation) else float))[::1]
    return types.void if annotation is None else numba.from_dtype(dtype_of(annotation))


@cache
def _signature(function: Callable[..., Any]) -> Any:
    declared = inspect.signature(function)
    return _type(declared.return_annotation)(*(_type(p.annotation) for p in declared.parameters.values()))


def _as_called(function: Callable[..., Any], given: Sequence[Any]) -> Any:
    """Numba cannot cast a record's array to a plain one, but passes the two alike."""
    declared = _signature(function)
    return declared.return_type(
        *(
            kind
            if isinstance(kind, types.NestedArray) and kind.dtype[::1] == wanted and kind.ndim == 1
            else wanted
            for kind, wanted in zip(given, declared.args, strict=True)
        )
    )


def _call(
    context: Any, builder: ir.IRBuilder, words: ir.Value, signature: Any, given: Sequence[ir.Value]
) -> Any:
    convention, python = context.call_conv, context.get_python_api(builder)
    with builder.if_then(builder.icmp_unsigned("==", builder.load(words), _WORD(None)), likely=False):
        loader = builder.bitcast(builder.load(builder.gep(words, [ir.IntType(32)(1)])), python.pyobj)
        with builder.if_then(builder.icmp_unsigned("==", python.call(loader), python.pyobj(None))):
            convention.return_exc(builder)
    kind = convention.get_function_type(signature.return_type, signature.args)
    code = builder.bitcast(builder.load(words), kind.as_pointer())
    status, result = convention.call_function(builder, code, signature.return_type, signature.args, given)
    with builder.if_then(status.is_error, likely=False):
        convention.return_status_propagate(builder, status)
    return result


def separate(function: F, sources: Iterable[Path] = ()) -> F:
    """Let compiled code call this function through a `Link`. Its annotations give its types."""
    symbol = f"link to {function.__module__}.{function.__name__}"
    if function.__closure__:  # one factory may make several
        symbol += fingerprint([function], ())
    binding.add_symbol(symbol, Link(function, sources).place)

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, given: Sequence[ir.Value]) -> ir.Value:
        words = builder.module.globals.get(symbol) or ir.GlobalVariable(builder.module, _WORD, symbol)
        return _call(context, builder, words, signature, given)

    return lowered(lambda *given: _as_called(function, given), emit)(function)


def caller_of(like: Callable[..., Any]) -> Callable[..., Any]:
    """A function that takes the `place` of a link to some variant of `like`, and then that one's arguments."""

    def call(place: int, *arguments: object) -> object:
        return Link.by_place[place].function(*arguments)

    def emit(context: Any, builder: ir.IRBuilder, _: object, given: Sequence[ir.Value]) -> ir.Value:
        return _call(
            context, builder, builder.inttoptr(given[0], _WORD.as_pointer()), _signature(like), given[1:]
        )

    place = inspect.Parameter("place", inspect.Parameter.POSITIONAL_ONLY)
    vars(call)["__signature__"] = inspect.Signature([place, *inspect.signature(like).parameters.values()])
    return lowered(lambda *_: _signature(like).return_type(types.int64, *_signature(like).args), emit)(call)
