"""Compiling by Numba's private parts, which speeds up the first compile, the start and the step.

Importing this fails on a Numba that lacks them, and `compiling` then takes `plain` in its place.
"""

import gc
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, codegen, compiler, compiler_machinery, event, lowering, options, typed_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

from shields.files import write_atomically
from shields.jit.cache import Notice, drop_damaged, files_of, folders_of, seal_new, variant_of

_PARTS = {
    options.DefaultOptions: ("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper"),
    codegen.JITCodeLibrary: ("_optimize_final_module", "_finalize_final_module"),
}
if _lacking := [name for owner, names in _PARTS.items() for name in names if not hasattr(owner, name)]:
    raise ImportError(f"Numba lacks {', '.join(_lacking)}")


class _SmallCode(lowering.Lower):
    """Loops here run two or three times. Unrolling and vectorizing them slows the step and its compilation."""

    def pre_lower(self) -> None:
        super().pre_lower()
        with suppress(AttributeError, ValueError):
            self.builder.function.attributes.add("optsize")
            self.builder.function.attributes.add("noimplicitfloat")  # only explicit lanes are vectors


class _Part(codegen.JITCodeLibrary):
    """A function that only compiled code calls. It is optimised and made machine code there, not here too."""

    _optimize_final_module = get_pointer_to_function = set_env = lambda *_: 0
    codegen = property(lambda self: self)  # whose `set_env` would write to the machine code

    def _finalize_final_module(self) -> None:
        self._finalized = True


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _SmallCodeLowering(typed_passes.NativeLowering):
    _name = "shields_small_code_lowering"
    lowering_class = _SmallCode

    def run_pass(self, state: Any) -> bool:
        if state.flags.no_cpython_wrapper:
            state.library = _Part(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().run_pass(state)


class _Compiler(compiler.CompilerBase):
    usual_pipeline = staticmethod(compiler.DefaultPassBuilder.define_nopython_pipeline)

    def define_pipelines(self) -> list[Any]:
        pipeline = self.usual_pipeline(self.state)
        swap = {typed_passes.NativeLowering: _SmallCodeLowering}
        pipeline.passes = [(swap.get(step, step), name) for step, name in pipeline.passes]
        pipeline.finalize()
        return [pipeline]


class QuickCache(caching.FunctionCache):
    """Loads machine code without first importing Numba's whole library, which only compiling needs."""

    load = caching.FunctionCache._load_overload
    despite_locked_files = caching.FunctionCache._guard_against_spurious_io_errors  # on Windows

    def load_overload(self, signature: object, target_context: object) -> object:
        rtsys.initialize(target_context)
        with self.despite_locked_files():
            return self.load(signature, target_context)


# No function allocates, so reference counting is switched off.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "pipeline_class": _Compiler,
}
INNER_OPTIONS = _OPTIONS | {"no_cpython_wrapper": True}  # for functions that Python never calls


def entry_point(function: Callable[..., Any], sources: Iterable[Path] = ()) -> Any:
    return cached(variant_of(function, __name__, sources))


def cached(function: Callable[..., Any]) -> Any:
    """Numba's dispatcher, with a cache that may be damaged or read-only."""
    pattern, dispatcher = files_of(function), _dispatcher(function)
    compile_or_load = dispatcher.compile

    def compile_carefully(signature: object) -> object:
        folder = Path(dispatcher.stats.cache_path)
        # Numba's listeners and Python's collector belong to all threads.
        with global_compiler_lock, event.install_listener("numba:compile", Notice()), _no_collections():
            _copy_read_only_caches(function, folder)
            drop_damaged(folder, pattern)
            try:
                result = compile_or_load(signature)
            except Exception:  # a file of another Numba can raise anything; an error in the code comes again
                for file in folder.glob(pattern):
                    file.unlink(missing_ok=True)
                result = compile_or_load(signature)
            seal_new(folder, pattern)
            return result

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


def _dispatcher(function: Callable[..., Any]) -> Any:
    """Numba loads only from a folder that it can write to, so where it has none it gets a temporary one."""
    for last_resort in (False, True):
        with suppress(RuntimeError, OSError):
            if last_resort:
                numba.config.CACHE_DIR = _scratch().name  # type: ignore[attr-defined]
            dispatcher: Any = numba.njit(cache=True, **_OPTIONS)(function)
            dispatcher._cache = QuickCache(dispatcher.py_func)
            return dispatcher
    return numba.njit(**_OPTIONS)(function)


_scratch = cache(tempfile.TemporaryDirectory)


def _copy_read_only_caches(function: Callable[..., Any], target: Path) -> None:
    """Take over what is warm in a folder that Numba passed by, such as one in a cluster's image."""
    with suppress(OSError):
        for folder in folders_of(function):
            if not os.access(folder, os.W_OK) and not any(target.glob(files_of(function))):
                for file in sorted(folder.glob(files_of(function))):  # the index last
                    write_atomically(target / file.name, file.read_bytes())
