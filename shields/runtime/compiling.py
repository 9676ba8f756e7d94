"""Numba settings. There is no fast-math, and all arithmetic is float64.

Compiled code reads NumPy records, which cost one pointer to pass. Python holds them as plain bytes,
which Numba dispatches on fastest and which pickle as they are.
"""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import lowering
from numba.core.caching import FunctionCache
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import register_pass
from numba.core.runtime import rtsys
from numba.core.typed_passes import NativeLowering


class _SmallCode(lowering.Lower):
    """Loops here run two or three times. Unrolling and vectorizing them slows both the step and its compilation."""

    def pre_lower(self) -> None:
        super().pre_lower()
        self.builder.function.attributes.add("optsize")


@register_pass(mutates_CFG=True, analysis_only=False)
class _SmallCodeLowering(NativeLowering):
    _name = "shields_small_code_lowering"
    lowering_class = _SmallCode


class _Compiler(CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_SmallCodeLowering if step is NativeLowering else step, name) for step, name in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]


# No function allocates, so reference counting is switched off.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "pipeline_class": _Compiler,
}

_INNER: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}

compiled: Callable[[Callable[..., Any]], Any] = numba.njit(**_INNER)
inlined: Callable[[Callable[..., Any]], Any] = numba.njit(forceinline=True, **_INNER)


class _QuickCache(FunctionCache):
    """Loads machine code without first importing Numba's whole library, which only compiling needs."""

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, target_context)


def entry_point(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and cache it on disk where a folder is writable."""
    # Numba watches the function's own file only. Naming the cache after all the sources keeps stale code out.
    folders = {Path(__file__).parent, Path(function.__code__.co_filename).parent}
    sources = b"".join(
        path.read_bytes() for folder in sorted(folders) for path in sorted(folder.glob("*.py"))
    )
    function.__qualname__ += f"_{zlib.crc32(sources):08x}"
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # no folder is writable
        dispatcher._cache = _QuickCache(function)
    return dispatcher


def record_type(**fields: Any) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


def new_records(dtype: np.dtype, count: int = 1) -> np.ndarray:
    return np.zeros(count * dtype.itemsize, np.uint8)
