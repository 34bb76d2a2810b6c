"""The program as a process: its standard streams, and how it ends."""

import contextlib
import ctypes
import gc
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

from mcfqmc.parallel.signals import WORKER

_SHELLS = {"ash", "bash", "busybox", "csh", "dash", "fish", "ksh", "mksh", "sh", "tcsh", "zsh"}
_SECONDS_FOR_THREADS = 0.03  # an idle one ends at once, and a busy one has nothing that is wanted
_WHILE_IMPORTING, _WHILE_RUNNING = 400_000, 100_000  # new objects between collections
# glibc's numbers for M_TRIM_THRESHOLD, M_TOP_PAD and M_MMAP_THRESHOLD, and their bytes.
_ALLOCATOR = {-1: 64 << 20, -2: 16 << 20, -3: 32 << 20}


class _Outlet(io.FileIO):
    """A standard stream that drops its text after certain faults."""

    def __init__(self, descriptor: int, ignored: type[OSError]) -> None:
        super().__init__(descriptor, "w", closefd=False)
        self._ignored = ignored

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            self._ignored, ignored = OSError, self._ignored  # a fault is raised only once
            if not isinstance(error, ignored):
                raise
            return len(data)


def _guard_streams() -> None:
    """Nothing that befalls standard error may end a run, nor may a reader of its output leaving."""
    while (spare := os.open(os.devnull, os.O_RDWR)) < 3:
        pass  # it stands in for a closed stream, whose number would else go to one of our files
    os.close(spare)
    for name, descriptor, ignored in (("stdout", 1, BrokenPipeError), ("stderr", 2, OSError)):
        stream = getattr(sys, name)
        if stream is getattr(sys, f"__{name}__"):
            raw = io.BufferedWriter(_Outlet(descriptor, ignored))
            encoding = getattr(stream, "encoding", None)  # not every locale has "±" and "⁴"
            setattr(sys, name, io.TextIOWrapper(raw, encoding, "backslashreplace", None, True))


def _parent_is_a_shell() -> bool:
    """Without /proc, a guess: whether this is a terminal's foreground job."""
    with contextlib.suppress(OSError):
        program = Path(f"/proc/{os.getppid()}/exe").readlink().name
        return program.removesuffix(" (deleted)").rstrip("0123456789.-") in _SHELLS
    with contextlib.suppress(OSError), Path("/dev/tty").open("rb", buffering=0) as terminal:
        return os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    return False


def leave(number: int) -> NoReturn:
    """Exit at once, and wait for no thread. That is safe at any moment: files survive a kill.

    A shell ends its loop or script only if the child died of SIGINT, and reports that as 130. Any
    other parent would see -2 for it, and so gets a plain exit with 130.
    """
    if number == signal.SIGINT and _parent_is_a_shell():
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
    os._exit(128 + number)


def _work_was_left_running() -> bool:
    for thread in threading.enumerate():
        if thread.name.startswith(WORKER):
            thread.join(_SECONDS_FOR_THREADS)
            if thread.is_alive():
                return True
    return False


def _keep_freed_memory() -> None:
    """Else glibc gives each temporary array back to the system, and faults its pages in anew."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for option, size in _ALLOCATOR.items():
            mallopt(option, size)


def imports_done() -> None:
    """Imports make a great many objects, and no garbage. From here on that is collected."""
    if gc.get_threshold()[0] == _WHILE_IMPORTING:
        gc.freeze()
        gc.set_threshold(_WHILE_RUNNING, 10, 10)


@contextlib.contextmanager
def whole_process() -> Iterator[None]:
    """Around a command that has the process to itself."""
    _guard_streams()
    _keep_freed_memory()
    gc.set_threshold(_WHILE_IMPORTING)
    try:
        yield
    except SystemExit as end:
        if _work_was_left_running():  # Python would wait for it, past max_seconds
            with contextlib.suppress(OSError):
                sys.stdout.flush()
            if mpi := sys.modules.get("mpi4py.MPI"):
                mpi.Finalize()
            os._exit(end.code if isinstance(end.code, int) else 1)
        gc.freeze()  # spares the last collection
        raise
