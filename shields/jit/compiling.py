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
from numba.core.compiler_lock import global_compiler_lock

from shields.files import write_atomically
from shields.jit import tuning
from shields.jit.fingerprints import fingerprint

_ROOT = Path(__file__).parents[1]
# All that compiled code may import.
_SOURCES = [
    _ROOT,
    *sorted(
        file.parent for top in ("exact", "jit", "runtime") for file in (_ROOT / top).rglob("__init__.py")
    ),
]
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

    Numba watches a function's own file only. Naming the copy after all that it rests on keeps stale code out.
    """
    names = {**function.__globals__, **replacements} if replacements else function.__globals__
    copy = FunctionType(function.__code__, names, closure=function.__closure__)
    known = [*_SOURCES, Path(function.__code__.co_filename).parent, *sources]
    variant = list(replacements), bool(tuning.OPTIONS), [_checksum(folder) for folder in known]
    values = fingerprint([variant, function, *replacements.values()], [*_SOURCES, *sources])
    copy.__qualname__ += f"_{values[:16]}"
    copy.__annotations__ = function.__annotations__
    return copy


def cached(function: Callable[..., Any]) -> Any:
    """Numba's dispatcher, with a cache that may be damaged or read-only."""
    pattern, dispatcher = f"*.{function.__qualname__.rpartition('.')[2]}-*.nb[ic]", _dispatcher(function)
    compile_or_load = dispatcher.compile

    def compile_carefully(signature: object) -> object:
        folder = Path(dispatcher.stats.cache_path)
        # Numba's listeners and Python's collector belong to all threads.
        with global_compiler_lock, event.install_listener("numba:compile", _Notice()), _no_collections():
            _copy_read_only_caches(
                pattern, Path(function.__code__.co_filename).with_name("__pycache__"), folder
            )
            for file, _ in _unsealed(folder, pattern):
                file.unlink(missing_ok=True)
            try:
                result = compile_or_load(signature)
            except Exception:  # a file of another Numba can raise anything; an error in the code comes again
                for file in folder.glob(pattern):
                    file.unlink(missing_ok=True)
                result = compile_or_load(signature)
            for file, content in _unsealed(folder, pattern):
                with suppress(OSError):
                    write_atomically(file, content + _seal(content))
            return result

    if dispatcher.stats.cache_path:
        dispatcher.compile = compile_carefully
    return dispatcher


def _seal(content: bytes) -> bytes:
    """Numba runs a cache file's machine code unchecked. It ignores what follows, so a checksum goes there."""
    return zlib.crc32(content, 1).to_bytes(4)


def _unsealed(folder: Path, pattern: str) -> Iterator[tuple[Path, bytes]]:
    """The cache files that are damaged or new."""
    for file in sorted(folder.glob(pattern)):
        with suppress(OSError):
            content = file.read_bytes()
            if content[-4:] != _seal(content[:-4]):
                yield file, content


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
