"""Machine code, and how it is loaded into this process."""

import ctypes
import functools
import os
from collections.abc import Callable
from typing import Any, NamedTuple

_SETTINGS = ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "OPT", "BOUNDSCHECK")
_ENGINES: list[Any] = []  # each owns the memory of a kernel

Entry = Callable[[Any, Any, bytes], int]
"""As Numba calls its own functions: places for the value and for an exception, and the argument.
It returns 0 if all went well."""
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)


class Code(NamedTuple):
    symbol: str
    object_file: bytes


@functools.cache
def _host() -> tuple[str, ...]:
    import llvmlite

    llvm = _llvm()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot read them on every system
        features = ""
    return llvmlite.__version__, llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def target() -> tuple[str, ...]:
    """All that machine code depends on, beside its source."""
    return *_host(), *(os.environ.get(f"NUMBA_{each}", "") for each in _SETTINGS)


@functools.cache
def _llvm() -> Any:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    return binding


def load(code: Code) -> Entry:
    llvm = _llvm()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code.object_file))
    engine.finalize_object()
    _ENGINES.append(engine)
    return _SIGNATURE(engine.get_function_address(code.symbol))
