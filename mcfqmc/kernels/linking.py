"""Routines are compiled only as parts of the kernels that call them.

Left alone, Numba optimises every routine with all that it calls and makes machine code of it, which
nothing ever runs. The same work is then done again at each level above.
"""

from types import SimpleNamespace
from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_HOOKS = ("_optimize_final_module", "_finalize_final_module", "_finalize_dynamic_globals")


class _Part(JITCodeLibrary):
    """Intermediate code that is fit to be linked into another library, and for nothing else."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """Once it is finished, Numba asks only to store a pointer in its machine code."""
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class _Whole(JITCodeLibrary):
    """A kernel. Its parts are made private, so LLVM may drop the arguments that they never use."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = "internal"
        super()._optimize_final_module()


class _KernelCompiler(Compiler):
    """With a Numba that lacks the hooks, it uses the ordinary library."""

    library: type = _Whole

    def compile_extra(self, function: Any) -> Any:
        library = self.library
        if not all(hasattr(JITCodeLibrary, name) for name in _HOOKS):
            library = JITCodeLibrary
        self.state.library = library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _PartCompiler(_KernelCompiler):
    library = _Part


def options(whole: bool = False, inlined: bool = False) -> dict[str, Any]:
    """For `numba.njit`: of a `whole` kernel, or else of a routine."""
    return {
        "error_model": "numpy",
        # Kernels allocate nothing, so reference counting is off: its atomic operations on shared
        # arrays would make threads wait for each other.
        "_nrt": False,
        "no_cfunc_wrapper": True,
        "no_cpython_wrapper": True,
        "forceinline": inlined,
        "pipeline_class": _KernelCompiler if whole else _PartCompiler,
    }
