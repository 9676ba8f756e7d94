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
    from numba.core import caching, codegen, compiler, compiler_machinery, lowering, options, typed_passes
    from numba.core.runtime import rtsys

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

    class _QuickCache(caching.FunctionCache):
        """Loads machine code without first importing Numba's whole library, which only compiling needs."""

        load = caching.FunctionCache._load_overload
        despite_locked_files = caching.FunctionCache._guard_against_spurious_io_errors  # on Windows

        def load_overload(self, signature: object, target_context: object) -> object:
            rtsys.initialize(target_context)
            with self.despite_locked_files():
                return self.load(signature, target_context)

    _PARTS = {
        options.DefaultOptions: ("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper"),
        codegen.JITCodeLibrary: ("_optimize_final_module", "_finalize_final_module"),
    }
    _known = all(hasattr(owner, name) for owner, names in _PARTS.items() for name in names)
    if _known and os.environ.get("CRA_GYM_NUMBA_TUNING") != "0":
        # No function allocates, so reference counting is switched off.
        OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True, "pipeline_class": _Compiler}
        INNER_OPTIONS, CACHE = {"no_cpython_wrapper": True}, _QuickCache
