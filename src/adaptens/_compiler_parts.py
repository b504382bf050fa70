"""Lets kernels call a function that gets no machine code of its own.

Numba optimises each function and turns it into machine code. It then copies the function into each
caller, and does both again. So a loop six calls deep is compiled seven times, and six of the
results never run. A *part* stops at LLVM's intermediate form, and is finished in its kernel.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from functools import cache, wraps
from typing import Any, final

from numba import types
from numba.core.compiler import Flags, compile_extra
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, type_callable

from ._compiler_passes import KernelLibrary


@final
class _UnfinishedLibrary(KernelLibrary):
    """Code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def register_part(function: Callable[..., Any], options: Mapping[str, Any]) -> None:
    """From now on, compiled code can call `function`. The options are those of `numba.njit`."""

    @cache  # Numba's own `register_jitable` compiles anew for each caller with other options
    def compiled(argument_types: tuple[Any, ...]) -> Any:
        flags = Flags()
        cpu_target.options.parse_as_flags(flags, {"nopython": True, **options})
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        typing, target = cpu_target.typing_context, cpu_target.target_context
        library = _UnfinishedLibrary(target.codegen(), function.__qualname__)
        return compile_extra(typing, target, function, argument_types, None, flags, {}, library)

    @wraps(function)  # Numba reads the names of the parameters
    def signature_for(*by_position: Any, **by_name: Any) -> Any:
        return compiled(inspect.signature(function).bind(*by_position, **by_name).args).signature

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        part = compiled(signature.args)
        context.add_linking_libs([part.library])
        return context.call_internal(builder, part.fndesc, signature, values)

    type_callable(function)(lambda _: signature_for)
    lower_builtin(function, types.VarArg(types.Any))(call)
