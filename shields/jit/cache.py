"""Keeping stale and damaged code out of Numba's cache on disk, and saying when it is cold."""

import logging
import os
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

from numba.core import event

from shields.files import write_atomically
from shields.jit.fingerprints import fingerprint

_ROOT = Path(__file__).parents[1]
# All that compiled code may import.
_SOURCES = [
    _ROOT,
    *sorted(
        file.parent for top in ("exact", "jit", "runtime") for file in (_ROOT / top).rglob("__init__.py")
    ),
]


def variant_of(
    function: Callable[..., Any], backend: str, sources: Iterable[Path], replacements: Mapping[str, Any] = {}
) -> Callable[..., Any]:
    """A copy in which `replacements` stand for global names.

    Numba watches a function's own file only. Naming the copy after all that it rests on keeps stale code out.
    """
    names = {**function.__globals__, **replacements} if replacements else function.__globals__
    copy = FunctionType(function.__code__, names, closure=function.__closure__)
    known = [*_SOURCES, Path(function.__code__.co_filename).parent, *sources]
    variant = list(replacements), backend, [_checksum(folder) for folder in known]
    values = fingerprint([variant, function, *replacements.values()], [*_SOURCES, *sources])
    copy.__qualname__ += f"_{values[:16]}"
    copy.__annotations__ = function.__annotations__
    return copy


@cache
def _checksum(folder: Path) -> int:
    return zlib.crc32(b"".join(file.read_bytes() for file in sorted(folder.glob("*.py"))))


def files_of(function: Callable[..., Any]) -> str:
    """A pattern for the names of its cache files."""
    return f"*.{function.__qualname__.rpartition('.')[2]}-*.nb[ic]"


def folders_of(function: Callable[..., Any]) -> list[Path]:
    """Where Numba's manual says that those may lie."""
    user_wide = os.path.join(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "numba")
    folders = [Path(function.__code__.co_filename).with_name("__pycache__")]
    for root in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), user_wide)):
        with suppress(OSError):
            folders += Path(root).glob("*")
    return folders


def drop_damaged(folder: Path, pattern: str) -> None:
    for file, _ in _unsealed(folder, pattern):
        with suppress(OSError):
            file.unlink()


def seal_new(folder: Path, pattern: str) -> None:
    for file, content in _unsealed(folder, pattern):
        with suppress(OSError):
            write_atomically(file, content + _seal(content))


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


class Notice(event.Listener):
    given = False

    def __init__(self, duration: str = "up to 20 s") -> None:
        self.duration = duration

    @staticmethod
    @contextmanager
    def withheld() -> Iterator[None]:
        given, Notice.given = Notice.given, True
        try:
            yield
        finally:
            Notice.given = given

    def on_start(self, _: event.Event) -> None:
        if not Notice.given:
            logging.getLogger(__name__).warning(
                f"cra-gym: compiling what is not yet cached, for {self.duration}"
            )
        Notice.given = True

    def on_end(self, _: event.Event) -> None:
        """There is nothing more to say."""
