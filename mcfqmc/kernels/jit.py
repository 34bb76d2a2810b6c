"""How kernels are compiled, and where the machine code is kept between runs."""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache
def _cache_folder() -> str | None:
    """The first usable place for compiled code, or None if nothing is writable.

    Numba notices a change only in a function's own file, so the folder is named for all of them.
    """
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    user = os.getuid() if hasattr(os, "getuid") else 0
    places: list[Callable[[], Path]] = [
        lambda: Path(os.environ["NUMBA_CACHE_DIR"]) / "mcfqmc",
        lambda: Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mcfqmc",
        lambda: Path(tempfile.gettempdir()) / f"mcfqmc-{user}",
    ]
    for place in places:
        try:
            root = place()
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if root.lstat().st_uid != user:  # never load code from another user's folder
                continue
            folder = root / hashlib.sha256(sources).hexdigest()[:16]
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except (KeyError, OSError, RuntimeError):
            continue
        return str(folder)
    return None


# Kernels allocate nothing, so reference counting is off: its atomic operations on shared arrays
# would make threads wait for each other.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    folder = _cache_folder()
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
    try:
        return cast(Function, numba.njit(nogil=True, cache=bool(folder), **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = usual


def routine(function: Function) -> Function:
    """Compile a function that only other compiled code calls."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inline(function: Function) -> Function:
    """Like `routine`, for a small function that must melt into its caller."""
    compiled = numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
    return cast(Function, compiled)
