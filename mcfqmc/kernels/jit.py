"""How kernels are declared and called.

Numba takes longer to import than a small run takes in all. So these decorators only note their
functions. A kernel that is in the cache is plain machine code, and Numba is loaded only to compile.
"""

import ctypes
import functools
import struct
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

from mcfqmc.kernels import cache, machine
from mcfqmc.kernels.arguments import Kind, flatten

Function = TypeVar("Function", bound=Callable[..., Any])

_LOADING = threading.Lock()


def _compiler() -> Any:
    from mcfqmc.kernels import compiler

    return compiler


class _Deferred:
    """Stands for something that only compiled code can call, and is made when Numba meets it."""

    def __init__(self, make: Callable[[], Any]) -> None:
        self._make = make

    @functools.cached_property
    def _numba_type_(self) -> Any:
        self._made = self._make()  # its type refers to it only weakly
        return _compiler().type_of(self._made)


class Kernel:
    """A function with machine code for each kind of arguments. It returns a float, or nothing."""

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self._function, self.compilations = function, 0
        self._entries: dict[Kind, machine.Entry] = {}

    def _entry(self, kind: Kind) -> machine.Entry:
        with _LOADING:
            if kind not in self._entries:
                place = cache.place_of(self._function, kind, machine.target())
                if (code := cache.read(place)) is None:
                    code, stands_alone = _compiler().compile_kernel(self._function, kind)
                    self.compilations += 1
                    if stands_alone:
                        cache.write(place, code)
                self._entries[kind] = machine.load(code)
        return self._entries[kind]

    def __call__(self, *arguments: Any) -> float:
        """It releases the GIL."""
        kind, words = flatten(arguments)
        entry = self._entries.get(kind) or self._entry(kind)
        value, fault = ctypes.c_double(), ctypes.c_void_p()
        packed = struct.pack(f"{len(words)}q", *words)
        if entry(ctypes.byref(value), ctypes.byref(fault), packed):
            raise RuntimeError(f"The kernel {self._function.__name__} failed.")
        return value.value


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk."""
    return cast(Function, Kernel(function))


def routine(function: Function) -> Function:
    """Compile a function that only other compiled code calls."""
    return cast(Function, _Deferred(lambda: _compiler().part(function)))


def inline(function: Function) -> Function:
    """Like `routine`, for a small function that must melt into its caller."""
    return cast(Function, _Deferred(lambda: _compiler().part(function, inlined=True)))


def by_type(place: int, routines: dict[type, Any]) -> Any:
    """A routine that is one of several, by the NamedTuple class of its argument at `place`."""
    return _Deferred(lambda: _compiler().choice(place, routines))


def intrinsic(name: str) -> Any:
    """One of those in `kernels.intrinsics`."""
    return _Deferred(lambda: getattr(_compiler().intrinsics, name))
