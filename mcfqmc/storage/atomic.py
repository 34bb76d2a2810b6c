"""Replacing a file in one step, and keeping two writers apart."""

import contextlib
import errno
import fcntl
import io
import os
import re
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mcfqmc.errors import SurroundingsError

HEARTBEAT = 2.0
SILENCE = 30.0
"""Seconds without a heartbeat after which a holder on another host counts as dead."""


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Explain a failure to write `path`."""
    try:
        yield
    except OSError as error:
        raise SurroundingsError(
            f"Cannot write {path}: {error.strerror or error}. What was saved before is unharmed."
        ) from None


class _PatientFile(io.FileIO):
    """Notes a failed write instead of raising it: HDF5 cannot close a file after such an error."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


def scratch_name(path: Path) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")


def remove_scratch(path: Path) -> None:
    """Delete what killed writers of this very file left behind. Hold its lock."""
    pattern = re.compile(rf"\.{re.escape(path.name)}\.[0-9a-f]{{8}}\.tmp")
    for name in filter(pattern.fullmatch, os.listdir(path.parent)):  # noqa: PTH208 (far faster)
        (path.parent / name).unlink(missing_ok=True)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[io.FileIO]:
    """A new file that takes the place of `path` once it is whole and on disk."""
    scratch = scratch_name(path)
    with writing(path):
        try:
            with _PatientFile(scratch, "x+") as file:
                try:
                    yield file
                finally:
                    if file.failure:
                        raise file.failure
                os.fsync(file.fileno())
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)


def _in_use(path: Path) -> SurroundingsError:
    return SurroundingsError(
        f"{path} is being written by another process. Wait for that one, or choose another --output."
    )


def _holder_lives(lock: Path) -> bool:
    """Judge a lock file without the kernel's help: by process on this host, else by heartbeat."""
    host, _, pid = lock.read_text(errors="replace").partition(" ")
    if not pid.isdigit():
        return False
    if host == socket.gethostname():
        try:
            os.kill(int(pid), 0)
        except ProcessLookupError:
            return False
        except PermissionError:
            pass
    # Clocks differ between hosts, so only a change of the time stamp counts.
    first, deadline = lock.stat().st_mtime_ns, time.monotonic() + SILENCE
    while time.monotonic() < deadline:
        time.sleep(HEARTBEAT / 4)
        with lock.open("rb") as again:  # opening makes a network file system look afresh
            if os.fstat(again.fileno()).st_mtime_ns != first:
                return True
    return False


def _acquire(path: Path, lock: Path) -> int:
    while True:
        descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES) or _holder_lives(lock):
                    raise _in_use(path) from None
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                return descriptor
        except FileNotFoundError:  # the holder finished just now, and removed the file
            pass
        except BaseException:
            os.close(descriptor)
            raise
        os.close(descriptor)


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Be the only writer of `path`.

    The kernel drops a flock when its holder dies. Where the file system has none, a heartbeat
    takes its place. The lock only saves wasted work: files are replaced whole even without it.
    """
    lock, done = path.with_name(f".{path.name}.lock"), threading.Event()
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = _acquire(path, lock)

    def beat() -> None:
        while not done.wait(HEARTBEAT):
            with contextlib.suppress(OSError):
                os.utime(descriptor)

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    try:
        with writing(path):
            os.ftruncate(descriptor, 0)
            os.write(descriptor, f"{socket.gethostname()} {os.getpid()}".encode())
            remove_scratch(path)
        yield
    finally:
        done.set()
        heart.join()
        with contextlib.suppress(OSError):
            lock.unlink()
        os.close(descriptor)
