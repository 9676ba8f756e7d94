"""All that rests on Numba's private parts. It speeds up the first compile, the start and the step.

With CRA_GYM_NUMBA_TUNING=0, or a Numba that lacks those parts, nothing is tuned and the results are the same.
"""

import os
from contextlib import suppress
from typing import Any

OPTIONS: dict[str, Any] = {}  # for every compiled function
INNER_OPTIONS: dict[str, Any] = {}  # for those that Python never calls
CACHE: type | None = None  # to take the place of a dispatcher's own


def quicken_cache(dispatcher: Any) -> None:
    if CACHE:
        dispatcher._cache = CACHE(dispatcher.py_func)


with suppress(ImportError, AttributeError, TypeError):
    from numba.core import caching, compiler, compiler_machinery, lowering, options, typed_passes
    from numba.core.runtime import rtsys

    class _SmallCode(lowering.Lower):
        """Loops here run two or three times. Unrolling and vectorizing them slows the step and its compilation."""

        def pre_lower(self) -> None:
            super().pre_lower()
            with suppress(AttributeError, ValueError):
                self.builder.function.attributes.add("optsize")
                self.builder.function.attributes.add("noimplicitfloat")  # only explicit lanes are vectors

    @compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
    class _SmallCodeLowering(typed_passes.NativeLowering):
        _name = "shields_small_code_lowering"
        lowering_class = _SmallCode

    class _Compiler(compiler.CompilerBase):
        usual_pipeline = staticmethod(compiler.DefaultPassBuilder.define_nopython_pipeline)

        def define_pipelines(self) -> list[Any]:
            pipeline = self.usual_pipeline(self.state)
            swap = {typed_passes.NativeLowering: _SmallCodeLowering}
            pipeline.passes = [(swap.get(step, step), name) for step, name in pipeline.passes]
            pipeline.finalize()
            return [pipeline]

    class _QuickCache(caching.FunctionCache):
        """Loads machine code without first importing Numba's whole library, which only compiling needs."""

        load = caching.FunctionCache._load_overload

        def load_overload(self, signature: object, target_context: object) -> object:
            rtsys.initialize(target_context)
            return self.load(signature, target_context)

    _known = all(
        hasattr(options.DefaultOptions, name) for name in ("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper")
    )
    if _known and os.environ.get("CRA_GYM_NUMBA_TUNING") != "0":
        # No function allocates, so reference counting is switched off.
        OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True, "pipeline_class": _Compiler}
        INNER_OPTIONS, CACHE = {"no_cpython_wrapper": True}, _QuickCache
