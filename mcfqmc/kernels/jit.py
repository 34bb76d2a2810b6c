"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload

from mcfqmc.kernels import cache
from mcfqmc.kernels.linking import KernelCompiler, PartCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so reference counting is off: its atomic operations on shared arrays
# would make threads wait for each other.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_PART = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": PartCompiler}
INLINED = _PART | {"forceinline": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    compiled = numba.njit(nogil=True, pipeline_class=KernelCompiler, **_OPTIONS)(function)
    if (folder := cache.folder()) and compiled is not function:
        compiled._cache = cache.Cache(function, folder)
    return cast(Function, compiled)


def routine(function: Function) -> Function:
    """Compile a function that only other compiled code calls."""
    return cast(Function, numba.njit(**_PART)(function))


def inline(function: Function) -> Function:
    """Like `routine`, for a small function that must melt into its caller."""
    return cast(Function, numba.njit(**INLINED)(function))


def by_type(place: int, routines: dict[type, Any]) -> Any:
    """A routine that is one of several, by the NamedTuple class of its argument at `place`."""

    def stub(*arguments: Any) -> None:
        raise TypeError("only compiled code can call this")

    @overload(stub, jit_options=_PART, strict=False)
    def choose(*arguments: Any) -> Any:
        chosen = routines[arguments[place].instance_class]
        return lambda *arguments: chosen(*arguments)

    return stub
