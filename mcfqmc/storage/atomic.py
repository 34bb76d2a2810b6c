"""Replacing a file in one step."""

import contextlib
import io
import os
import re
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mcfqmc.errors import SurroundingsError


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


def remove_scratch(path: Path) -> None:
    """Delete what killed writers of this very file left behind. Hold its lock."""
    pattern = re.compile(rf"\.{re.escape(path.name)}\.[0-9a-f]{{8}}\.tmp")
    for name in filter(pattern.fullmatch, os.listdir(path.parent)):  # noqa: PTH208 (far faster)
        (path.parent / name).unlink(missing_ok=True)


def _sync_folder(folder: Path) -> None:
    """Make a rename outlast a power cut, where the file system can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[io.FileIO]:
    """A new file that takes the place of `path` once it is whole and on disk."""
    scratch = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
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
            _sync_folder(path.parent)
        finally:
            scratch.unlink(missing_ok=True)
