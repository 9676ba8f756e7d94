"""Functions that are compiled apart from their callers, and only when one is first called.

Numba would copy a function into each caller, and compile it there anew, whether it is ever reached or not.
With `tuning`, this is all that rests on Numba's private parts: here, on its calling convention.
"""

import ctypes
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core.compiler_lock import global_compiler_lock

from shields.jit.cache import Notice, variant_of
from shields.jit.dtypes import signature_of
from shields.jit.fingerprints import fingerprint
from shields.jit.lowering import F, lowered, view
from shields.jit.tuning import INNER_OPTIONS as INNER_OPTIONS
from shields.jit.tuning import cached
from shields.jit.tuning import entry_point as entry_point

_WORD = ir.IntType(8).as_pointer()
_KEPT: list[object] = []  # compiled code holds their addresses


class Link:
    """At its `place` lie two words: the machine code's address, and the Python function that fills that in."""

    def __init__(
        self, function: Callable[..., Any], sources: Iterable[Path] = (), replacements: Mapping[str, Any] = {}
    ) -> None:
        self._variant, self._loader = (
            partial(variant_of, function, __name__, sources, replacements),
            self._load,
        )
        self._words = (ctypes.c_void_p * 2)(None, id(self._loader))
        self.place = ctypes.addressof(self._words)
        _KEPT.append(self)

    @cached_property
    def function(self) -> Callable[..., Any]:
        """It is named at its first use, which is when Numba reads the values that it rests on."""
        return self._variant()

    def _load(self) -> None:
        with global_compiler_lock:
            if self._words[0] is None:  # or another thread came first, and may be running that code
                self._dispatcher, signature = cached(self.function), signature_of(self.function)
                self._dispatcher.compile(signature)
                code = self._dispatcher.overloads[signature.args]
                self._words[0] = code.library.get_pointer_to_function(code.fndesc.llvm_func_name)


def _as_called(function: Callable[..., Any], given: Sequence[Any]) -> Any:
    """Numba cannot cast a record's array to a plain one, but passes the two alike."""
    declared = signature_of(function)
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
        raise NotImplementedError("only compiled code can call this")

    def emit(context: Any, builder: ir.IRBuilder, _: object, given: Sequence[ir.Value]) -> ir.Value:
        return _call(
            context, builder, builder.inttoptr(given[0], _WORD.as_pointer()), signature_of(like), given[1:]
        )

    place = inspect.Parameter("place", inspect.Parameter.POSITIONAL_ONLY)
    vars(call)["__signature__"] = inspect.Signature([place, *inspect.signature(like).parameters.values()])
    return lowered(lambda *_: signature_of(like).return_type(types.int64, *signature_of(like).args), emit)(
        call
    )


def _double(x: np.ndarray) -> float:
    if x[0] < 0:
        raise ValueError
    return 2 * x[0]  # type: ignore[no-any-return]


@lowered(lambda array, *_: types.Array(array.dtype, 1, "C"), view)
def _rest(array: np.ndarray, offset: int, count: int) -> np.ndarray:
    return array[offset : offset + count]


_call_double = caller_of(_double)


def _probe(place: int, numbers: np.ndarray) -> float:
    return _call_double(place, _rest(numbers, 1, 1)) + 1  # type: ignore[no-any-return]


def works() -> bool:
    """A quick self-test: a result and an error must each come back through a link. It is cached like all else."""
    probe, place = entry_point(_probe), Link(_double).place
    with Notice.withheld():
        if probe(place, np.array([0.0, 20.0])) != 41:
            return False
    try:
        probe(place, np.array([0.0, -1.0]))
    except ValueError:
        return True
    return False
