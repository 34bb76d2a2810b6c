"""Keeping two writers of one file apart, with a lock file that no kill can leave in the way.

The kernel drops a flock when its holder dies, but some cluster file systems have no flock, and
others have one that holds within a node only. So the holder also writes its name in the lock file,
keeps touching it, and makes sure before each write that the name is still its own.
"""

import contextlib
import errno
import fcntl
import os
import platform
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from mcfqmc.errors import SurroundingsError
from mcfqmc.storage.atomic import remove_scratch, writing

HEARTBEAT = 1.0
SILENCE = 20.0
"""Seconds without a heartbeat after which a holder counts as dead."""


def _in_use(path: Path) -> SurroundingsError:
    return SurroundingsError(
        f"{path} is being written by another process. Wait for it, or choose another --output."
    )


def _holder(lock: Path, descriptor: int) -> str:
    """The name in the lock file. Opening it again makes a network file system look afresh."""
    try:
        text = lock.read_bytes()
    except PermissionError:
        # On SMB a flock is mandatory, and only the descriptor that took it may read.
        if not os.path.samestat(os.fstat(descriptor), lock.stat()):
            return "another"
        text = os.pread(descriptor, 4096, 0)
    return text.decode(errors="replace").partition("\n")[0]


def _is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except OSError as error:
        return error.errno != errno.ESRCH
    return True


def _beats(lock: Path) -> bool:
    """Clocks differ between hosts, so only a change of the time stamp counts."""
    stamps, deadline = set[int](), time.monotonic() + SILENCE
    while len(stamps) < 2 and time.monotonic() < deadline:
        with lock.open("rb") as again:  # opening makes a network file system look afresh
            stamps.add(os.fstat(again.fileno()).st_mtime_ns)
        time.sleep(HEARTBEAT / 4)
    return len(stamps) > 1


def _is_held(lock: Path, descriptor: int) -> bool:
    """Takes the flock if there is one to take."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        has_flock = True
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            return True
        has_flock = False
    name = _holder(lock, descriptor).split(" ")
    if len(name) != 3 or not name[1].isdecimal():
        return False
    if name[0] == platform.node() and (has_flock or not _is_running(int(name[1]))):
        return False
    return _beats(lock)


def _acquire(path: Path, lock: Path) -> int:
    while True:
        descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        with contextlib.ExitStack() as stack:
            stack.callback(os.close, descriptor)
            # The holder may finish and remove the file at any moment.
            with contextlib.suppress(FileNotFoundError):
                if _is_held(lock, descriptor):
                    raise _in_use(path)
                if os.path.samestat(os.fstat(descriptor), lock.stat()):
                    stack.pop_all()
                    return descriptor


@contextlib.contextmanager
def locked(path: Path) -> Iterator[Callable[[], None]]:
    """Be the only writer of `path`. Yields a check that raises if another has taken over."""
    lock, done = path.with_name(f".{path.name}.lock"), threading.Event()
    name = f"{platform.node()} {os.getpid()} {secrets.token_hex(4)}"
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = _acquire(path, lock)

    def check() -> None:
        with writing(path):
            if not lock.exists() or _holder(lock, descriptor) != name:
                raise _in_use(path)

    def beat() -> None:
        while not done.wait(HEARTBEAT):
            with contextlib.suppress(OSError):
                os.utime(descriptor)

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        with writing(path):
            os.pwrite(descriptor, f"{name}\n".encode(), 0)
            os.fsync(descriptor)
            remove_scratch(path)
        yield check
    finally:
        done.set()
        heart.join()
        with contextlib.suppress(OSError):
            if _holder(lock, descriptor) in (name, ""):  # empty if the disk was full
                lock.unlink()
        os.close(descriptor)
