"""Compiling with Numba. There is no fast-math, and all arithmetic is float64.

There are two ways, with the same results. `linking` is the faster, but rests on Numba's private parts. `plain` takes
its place with CRA_GYM_NUMBA_TUNING=0, or if its self-test fails.
"""

import importlib
import logging
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numba
from numba.extending import overload

from shields.jit import plain
from shields.jit.lowering import Emit, F, lowered


def _backend() -> Any:
    if plain.DISABLED or os.environ.get("CRA_GYM_NUMBA_TUNING") == "0":
        return plain
    try:
        if (linking := importlib.import_module("shields.jit.linking")).works():
            return linking
        fault = "a wrong result"
    except Exception as error:  # another Numba may raise anything
        fault = f"{type(error).__name__}: {str(error)[:200]}"
    logging.getLogger(__name__).warning(
        f"cra-gym: the speed-ups failed their self-test on Numba {numba.__version__} ({fault}), so compiling and "
        "steps are slower. Results are the same. CRA_GYM_NUMBA_TUNING=0 skips the test."
    )
    return plain


_BACKEND = _backend()
TUNED = _BACKEND is not plain

compiled: Callable[[Callable[..., Any]], Any] = numba.njit(**_BACKEND.INNER_OPTIONS)
inlined: Callable[[Callable[..., Any]], Any] = numba.njit(forceinline=TUNED, **_BACKEND.INNER_OPTIONS)
Link: type[plain.Link] = _BACKEND.Link
caller_of: Callable[[Callable[..., Any]], Callable[..., Any]] = _BACKEND.caller_of


def entry_point(function: Callable[..., Any], sources: Iterable[Path] = ()) -> Callable[..., Any]:
    """Compile a function that Python calls, at its first call. It rests on the folders in `sources` too."""
    return _BACKEND.entry_point(function, sources)  # type: ignore[no-any-return]


def separate(function: F, sources: Iterable[Path] = ()) -> F:
    """Compile a function apart from its callers, and only when it is first reached. Its annotations are its types."""
    return _BACKEND.separate(function, sources)  # type: ignore[no-any-return]


def on_memory(typed: Callable[..., object], emit: Emit, plainly: Callable[..., Any]) -> Callable[[F], F]:
    """As `lowered`, for instructions that read an array's private layout. `plainly` does the same without that."""

    def register(function: F) -> F:
        overload(function, strict=False)(lambda *_: plainly)
        return function

    return lowered(typed, emit) if TUNED else register
