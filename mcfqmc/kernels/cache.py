"""Where machine code is kept between runs. A fault here costs a compilation, and nothing more.

Numba's own cache has an index of numbered files, which it updates with no lock, and it trusts
whatever it reads. Here each entry is one file that is named for all that its code depends on,
appears in one step and carries a checksum. So there is nothing for two processes to disagree on.
"""

import contextlib
import functools
import hashlib
import os
import secrets
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mcfqmc.kernels.machine import Code

_CHECKSUM_BYTES = hashlib.sha256().digest_size


@functools.cache
def folder() -> Path | None:
    """The first usable place for compiled code, or None if nothing is writable.

    A kernel holds code from other files than its own, so the folder is named for all of them.
    """
    here = Path(__file__)
    sources = [path.read_bytes() for path in sorted(here.parent.rglob("*.py")) if path != here]
    user = os.getuid() if hasattr(os, "getuid") else 0
    places: list[Callable[[], Path]] = [
        lambda: Path(os.environ["NUMBA_CACHE_DIR"]).expanduser() / "mcfqmc",
        lambda: Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "mcfqmc",
        lambda: Path(tempfile.gettempdir()) / f"mcfqmc-{user}",
    ]
    for place in places:
        try:
            root = place()
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if root.lstat().st_uid != user:  # never load code from another user's folder
                continue
            found = root / hashlib.sha256(b"".join(sources)).hexdigest()[:16]
            found.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=found).close()
        except (KeyError, OSError, RuntimeError):
            continue
        return found
    return None


def _checksum(path: Path, payload: bytes) -> bytes:
    """It covers the name too, so that a file under another's name is not taken for it."""
    return hashlib.sha256(path.name.encode() + payload).digest()


def place_of(function: Callable[..., Any], *conditions: Any) -> Path | None:
    """Of the code for a function, under conditions that their `repr` tells apart."""
    try:
        source = Path(function.__code__.co_filename).read_bytes()
    except OSError:
        return None
    key = repr((function.__qualname__, conditions)).encode() + source
    name = f"{function.__name__}-{hashlib.sha256(key).hexdigest()[:32]}.kernel"
    return (root := folder()) and root / name


def read(path: Path | None) -> Code | None:
    """None if it is missing or damaged."""
    with contextlib.suppress(OSError):
        if path and (payload := (data := path.read_bytes())[_CHECKSUM_BYTES:]):
            symbol, _, object_file = payload.partition(b"\n")
            if data[:_CHECKSUM_BYTES] == _checksum(path, payload):
                return Code(symbol.decode(), object_file)
    return None


def write(path: Path | None, code: Code) -> None:
    if not path:
        return
    payload = code.symbol.encode() + b"\n" + code.object_file
    scratch = path.with_suffix(f".{secrets.token_hex(8)}.tmp")
    with contextlib.suppress(OSError):
        try:
            scratch.write_bytes(_checksum(path, payload) + payload)
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
