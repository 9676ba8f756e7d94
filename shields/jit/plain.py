"""Compiling by Numba's documented interface alone. It compiles and runs more slowly, and gives the same results.

It offers what `linking` does. Under NUMBA_DISABLE_JIT=1 it runs the functions as Python.
"""

import inspect
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, wraps
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import event
from numba.extending import is_jitted, overload, register_jitable

from shields.jit.cache import Notice, drop_damaged, files_of, folders_of, seal_new, variant_of
from shields.jit.dtypes import element_of
from shields.jit.lowering import F, lowered

INNER_OPTIONS: dict[str, Any] = {"error_model": "numpy"}
DISABLED = not is_jitted(numba.njit(lambda: None))
_WORD, _BYTES = ir.IntType(64), ir.IntType(8).as_pointer()
_COMPILING = threading.RLock()


def _cached(compile_with: Callable[[bool], Any]) -> Any:
    try:
        return compile_with(True)
    except (RuntimeError, OSError):  # there is no folder to write to
        return compile_with(False)


def _carefully(function: Callable[..., Any], work: Callable[[], Any]) -> Any:
    """Do what may compile this function, or load it."""
    with _COMPILING, event.install_listener("numba:compile", Notice("a few minutes")):
        for folder in folders_of(function):
            drop_damaged(folder, files_of(function))
        try:
            return work()
        finally:
            for folder in folders_of(function):
                seal_new(folder, files_of(function))


def entry_point(function: Callable[..., Any], sources: Iterable[Path] = ()) -> Any:
    if DISABLED:
        return np.errstate(all="ignore")(function)
    variant = variant_of(function, __name__, sources)
    dispatcher = _cached(lambda cache: numba.njit(cache=cache, **INNER_OPTIONS)(variant))

    @wraps(function)
    def call(*arguments: object) -> object:
        return (
            dispatcher(*arguments)
            if dispatcher.signatures
            else _carefully(variant, lambda: dispatcher(*arguments))
        )

    return call


def separate(function: F, sources: Iterable[Path] = ()) -> F:
    """Here it is compiled with its callers."""
    return register_jitable(**INNER_OPTIONS)(function)  # type: ignore[no-any-return]


@lowered(
    lambda _: types.voidptr(types.int64), lambda _, builder, __, given: builder.inttoptr(given[0], _BYTES)
)
def pointer(address: int) -> Any:
    return address


@lowered(lambda _: types.int64, lambda _, builder, __, given: builder.ptrtoint(given[0], _WORD))
def _record_address(record: object) -> int:
    raise NotImplementedError("only compiled code can call this")


@register_jitable
def address(array: np.ndarray, offset: int | np.integer) -> int:
    """Of this element of a contiguous array."""
    return np.int64(array.ctypes.data) + np.int64(offset) * array.itemsize  # type: ignore[return-value]


def _words(arguments: tuple[object, ...]) -> tuple[int, ...]:
    """The address and the length of each record or flat array."""
    raise NotImplementedError("only compiled code can call this")


@overload(_words, strict=False)
def _compiled_words(arguments: Any) -> Callable[..., Any]:
    if len(arguments) == 0:
        return lambda arguments: ()
    if isinstance(arguments[0], types.Record):
        return lambda arguments: (_record_address(arguments[0]), np.int64(1)) + _words(arguments[1:])
    return lambda arguments: (address(arguments[0], 0), np.int64(len(arguments[0]))) + _words(arguments[1:])


def _emit_jump(_: object, builder: ir.IRBuilder, __: object, given: Sequence[ir.Value]) -> ir.Value:
    with builder.goto_entry_block():
        words = builder.alloca(given[1].type)
    builder.store(given[1], words)
    code = builder.inttoptr(given[0], ir.FunctionType(_WORD, [_BYTES]).as_pointer())
    return builder.call(code, [builder.bitcast(words, _BYTES)])


@lowered(lambda *_: types.int64, _emit_jump)
def _jump(place: int, words: tuple[int, ...]) -> int:
    """Call a C function with the address of these words."""
    raise NotImplementedError("only compiled code can call this")


def _reader(annotation: object, number: int) -> Callable[..., Any]:
    """Of one argument from its two words."""
    is_array, dtype = element_of(annotation)

    def one(words: Any) -> Any:
        return numba.carray(pointer(words[2 * number]), 1, dtype)[0]

    def several(words: Any) -> Any:
        return numba.carray(pointer(words[2 * number]), words[2 * number + 1], dtype)

    return numba.njit(inline="always")(several if is_array else one)  # type: ignore[no-any-return]


_target: Any = None
_a = _b = _c = _d = _e = _f = _target  # a variant has readers in their places


def _with_three(words: Any) -> int:
    try:
        _target(_a(words), _b(words), _c(words))
    except Exception:  # C cannot pass it on
        return 1
    return 0


def _with_six(words: Any) -> int:
    try:
        _target(_a(words), _b(words), _c(words), _d(words), _e(words), _f(words))
    except Exception:
        return 1
    return 0


class Link:
    """A function of three or six records and flat arrays that gives nothing. Its `place` is a C function's address."""

    by_place: dict[int, "Link"] = {}

    def __init__(
        self, function: Callable[..., Any], sources: Iterable[Path] = (), replacements: Mapping[str, Any] = {}
    ) -> None:
        self._arguments = function, __name__, sources, replacements

    @cached_property
    def function(self) -> Callable[..., Any]:
        return variant_of(*self._arguments)

    @cached_property
    def place(self) -> int:
        place = id(self) if DISABLED else self._compiled().address
        Link.by_place[place] = self
        return place

    def _compiled(self) -> Any:
        kinds = [parameter.annotation for parameter in inspect.signature(self.function).parameters.values()]
        names = {
            f"_{name}": _reader(kind, i) for i, (name, kind) in enumerate(zip("abcdef", kinds, strict=False))
        }
        names["_target"] = numba.njit(**INNER_OPTIONS)(self.function)
        outer = variant_of({3: _with_three, 6: _with_six}[len(kinds)], __name__, self._arguments[2], names)
        signature = types.int64(types.CPointer(types.int64))
        self._code = _carefully(
            outer, lambda: _cached(lambda cache: numba.cfunc(signature, cache=cache, **INNER_OPTIONS)(outer))
        )
        return self._code


def caller_of(like: Callable[..., Any]) -> Callable[..., Any]:
    """A function that takes the `place` of a link to some variant of `like`, and then that one's arguments."""

    def call(place: int, *arguments: object) -> None:
        Link.by_place[place].function(*arguments)

    def compiled(place: int, *arguments: object) -> None:
        if _jump(place, _words(arguments)):
            raise RuntimeError("a task's compiled function raised an error; NUMBA_DISABLE_JIT=1 shows which")

    overload(call, strict=False)(lambda place, *arguments: compiled)
    return call
