"""The passes by which LLVM optimises a kernel: Numba's own, less those that only cost time.

Loops are vectorised but not unrolled. Unrolling nearly doubles the time to make machine code, and
the kernels run no faster for it.
"""

from __future__ import annotations

from typing import Any, final

import numba
from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# The entries from Python and from C. To optimise them would save a call only 50 ns.
_WRAPPERS = ("_ZN7cpython", "cfunc.")


class KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    """The code of a kernel, and of all that it calls."""

    if numba.version_info.short >= (0, 62):  # earlier ones drive LLVM by another interface

        def _optimize_functions(self, module: Any) -> None:
            module.data_layout = str(self.codegen.target_data)
            for function in module.functions:
                if function.name.startswith(_WRAPPERS):
                    function.add_function_attribute("noinline")
                    function.add_function_attribute("optnone")
                elif not function.is_declaration:
                    builder = self._pass_builder()
                    _run(builder.getFunctionPassManager(), function, builder)

        def _optimize_final_module(self) -> None:
            builder = self._pass_builder()
            _run(builder.getModulePassManager(), self._final_module, builder)

    def _pass_builder(self) -> Any:
        tuning = binding.create_pipeline_tuning_options(speed_level=numba.config.OPT)
        tuning.loop_vectorization = numba.config.LOOP_VECTORIZE
        tuning.slp_vectorization = numba.config.SLP_VECTORIZE
        tuning.loop_unrolling = False
        return binding.create_pass_builder(self.codegen._tm, tuning)


def _run(passes: Any, code: Any, builder: Any) -> None:
    passes.add_refprune_pass()  # drops reference counting that cancels
    passes.run(code, builder)


@final
class KernelCompiler(Compiler):  # type: ignore[misc]
    """Numba's compiler, writing to a `KernelLibrary`."""

    def define_pipelines(self) -> Any:
        state = self.state
        state.library = KernelLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()

    def compile_extra(self, function: Any) -> Any:
        result = super().compile_extra(function)
        # A part that prints needs its Python environment, and only now has a place for it.
        for environment in result._find_referenced_environments():
            result.codegen.set_env(environment.env_name, environment)
        return result
