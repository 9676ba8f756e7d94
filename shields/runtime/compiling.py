"""Compiling with Numba, and its cache on disk. There is no fast-math, and all arithmetic is float64."""

import gc
import logging
import os
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.core import event

from shields.files import write_atomically
from shields.runtime import tuning

_SOURCES = [
    Path(__file__).parents[1] / folder for folder in ("", "exact", "runtime")
]  # all that it may import
_OPTIONS: dict[str, Any] = {"error_model": "numpy", **tuning.OPTIONS}

compiled: Callable[[Callable[..., Any]], Any] = numba.njit(**_OPTIONS, **tuning.INNER_OPTIONS)
inlined: Callable[[Callable[..., Any]], Any] = numba.njit(
    forceinline=True, **_OPTIONS, **tuning.INNER_OPTIONS
)


def entry_point(function: Callable[..., Any], sources: Iterable[Path] = ()) -> Callable[..., Any]:
    """Compile a function that Python calls, at its first call. It rests on the folders in `sources` too."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return np.errstate(all="ignore")(function)
    return cached(variant_of(function, sources))


def variant_of(
    function: Callable[..., Any], sources: Iterable[Path], replacements: Mapping[str, Any] = {}
) -> Callable[..., Any]:
    """A copy in which `replacements` stand for global names.

    Numba watches a function's own file only. Naming the copy after all its sources keeps stale code out.
    """
    names = {**function.__globals__, **replacements} if replacements else function.__globals__
    copy = FunctionType(function.__code__, names)
    folders = (Path(f.__code__.co_filename).parent for f in (function, *replacements.values()))
    variant = [(part.__module__, part.__name__) for part in replacements.values()], bool(tuning.OPTIONS)
    checksums = [_checksum(place) for place in (*_SOURCES, *folders, *sources)]
    copy.__qualname__ += f"_{zlib.crc32(repr((variant, checksums)).encode()):08x}"
    copy.__annotations__ = function.__annotations__
    return copy


def cached(function: Callable[..., Any]) -> Any:
    """Numba's dispatcher, with a cache that may be damaged or read-only."""
    pattern, dispatcher = f"*.{function.__qualname__}-*.nb[ic]", _dispatcher(function)
    compile_or_load = dispatcher.compile

    def compile_carefully(signature: object) -> object:
        folder = Path(dispatcher.stats.cache_path)
        _copy_read_only_caches(pattern, Path(function.__code__.co_filename).with_name("__pycache__"), folder)
        with event.install_listener("numba:compile", _Notice()), _no_collections():
            with suppress(Exception):  # a damaged file can raise anything; an error in the code comes again
                return compile_or_load(signature)
            for file in folder.glob(pattern):
                file.unlink(missing_ok=True)
            return compile_or_load(signature)

    if dispatcher.stats.cache_path:
        dispatcher.compile = compile_carefully
    return dispatcher


@contextmanager
def _no_collections() -> Iterator[None]:
    """Compiling makes millions of objects that stay, and Python would search them for garbage again and again."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


@cache
def _checksum(folder: Path) -> int:
    return zlib.crc32(b"".join(file.read_bytes() for file in sorted(folder.glob("*.py"))))


def _dispatcher(function: Callable[..., Any]) -> Any:
    """Numba loads only from a folder that it can write to, so where it has none it gets a temporary one."""
    for last_resort in (False, True):
        with suppress(RuntimeError, OSError):
            if last_resort:
                numba.config.CACHE_DIR = _scratch().name  # type: ignore[attr-defined]
            dispatcher: Any = numba.njit(cache=True, **_OPTIONS)(function)
            tuning.quicken_cache(dispatcher)
            return dispatcher
    return numba.njit(**_OPTIONS)(function)


_scratch = cache(tempfile.TemporaryDirectory)


def _copy_read_only_caches(pattern: str, beside_source: Path, target: Path) -> None:
    """Take over what is warm in a folder that Numba passed by, such as one in a cluster's image."""
    user_wide = os.path.join(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "numba")
    roots = filter(None, (os.environ.get("NUMBA_CACHE_DIR"), user_wide))
    with suppress(OSError):
        for folder in (beside_source, *(child for root in roots for child in Path(root).glob("*"))):
            if not os.access(folder, os.W_OK) and not any(target.glob(pattern)):
                for file in sorted(folder.glob(pattern)):  # the index last
                    write_atomically(target / file.name, file.read_bytes())


class _Notice(event.Listener):
    given = False

    def on_start(self, _: event.Event) -> None:
        if not _Notice.given:
            logging.getLogger(__name__).warning("cra-gym: compiling what is not yet cached, for up to 20 s")
        _Notice.given = True

    def on_end(self, _: event.Event) -> None:
        """There is nothing more to say."""
