"""Sparing numba work that kernels do not need.

numba optimises each step that a kernel calls, and makes machine code of it, only to copy it into
the kernel and do both again. Here a step stops at LLVM's intermediate form, lightly simplified.
"""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import codegen, compiler, options, registry

from xsurrogate._core.garbage import collection_paused

#: Whether numba still has the private parts that a `DeferredStep` overrides or sets.
CAN_DEFER = all(
    hasattr(owner, name)
    for owner, name in [
        (codegen.JITCodeLibrary, "_optimize_final_module"),
        (codegen.JITCodeLibrary, "_finalize_final_module"),
        (codegen.JITCodeLibrary, "_finalized"),
        (compiler.CompileResult, "_replace"),
        (compiler.Flags, "no_compile"),
        (registry.CPUDispatcher, "add_overload"),
    ]
)
#: The option to count no references, if numba still has it. It refuses any that it does not know.
UNCOUNTED: dict[str, Any] = {"_nrt": False} if hasattr(options.DefaultOptions, "_nrt") else {}


class KernelCompiler(compiler.Compiler):
    """Compiles with the garbage collector paused, which would search its many objects in vain."""

    def compile_extra(self, func: Callable[..., Any]) -> Any:
        """Compile a function."""
        with collection_paused():
            return super().compile_extra(func)


class DeferredStep(registry.CPUDispatcher):
    """A function that becomes machine code only as part of the kernels that call it."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        # Unpickling passes numba's own arguments, and no pipeline.
        kwargs["pipeline_class"] = _StepCompiler
        super().__init__(*args, **kwargs)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Compile once for all constants of a type, and not once for each."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)

    def add_overload(self, cres: Any) -> None:
        """Record a signature for kernels alone, since there is no code for Python to call."""
        self.overloads[tuple(cres.signature.args)] = cres


class _StepCompiler(compiler.Compiler):
    def compile_extra(self, func: Callable[..., Any]) -> Any:
        context = self.state.targetctx
        self.state.library = _StepLibrary(context.codegen(), func.__qualname__)
        self.state.flags.no_compile = True
        result = super().compile_extra(func)

        # A kernel finds the step's code by its entry point.
        def entry_point(*_: object) -> None:
            raise TypeError(f"Only kernels can call {func.__name__}.")

        context.insert_user_function(entry_point, result.fndesc, [result.library])
        return result._replace(entry_point=entry_point)


class _StepLibrary(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
