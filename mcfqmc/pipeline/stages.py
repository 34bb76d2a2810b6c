"""The finished stages of planning, kept beside the output until the plan itself is saved."""

import contextlib
import dataclasses
import hashlib
import json
import threading
import time
import zipfile
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

import numpy as np

from mcfqmc._version import __version__
from mcfqmc.arrays import Array
from mcfqmc.memo import Stage
from mcfqmc.spec import Spec
from mcfqmc.storage.atomic import remove_scratch, replacing, writing

_LEAST_PAUSE = 2.0  # seconds between writes: all that a SIGKILL costs, beyond the stage in flight
_WRITING_SHARE = 0.02  # of the time, at most
_NOT_PLANNED_WITH = {"name", "seeds", "target_error", "max_seconds", "store_walkers", "output"}


def _plain(value: Any) -> Any:
    if isinstance(value, Spec):
        return value.as_dict(_NOT_PLANNED_WITH)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return dataclasses.asdict(value) if dataclasses.is_dataclass(value) else repr(value)  # type: ignore[arg-type]


def identity(*inputs: Any) -> str:
    """A digest of specs, records and numbers: all that a plan depends on."""
    return hashlib.sha256(json.dumps([__version__, *inputs], default=_plain).encode()).hexdigest()


def _copied(arrays: dict[str, Array]) -> dict[str, Array]:
    """As the file would give them, so that a fresh stage and a kept one lead to the same digits."""
    return {name: np.array(array, order="C") for name, array in arrays.items()}


def stages_path(output: Path) -> Path:
    return Path(f"{output}.planning")


def forget_stages(output: Path) -> None:
    """Hold the output's lock."""
    with writing(path := stages_path(output)):
        path.unlink(missing_ok=True)
        remove_scratch(path)


class Stages:
    """A `Memo` in an npz file. One that is damaged, or is for other inputs, counts as empty."""

    def __init__(self, output: Path, identity: str) -> None:
        self._path, self._identity = stages_path(output), identity
        self._lock, self._closed = threading.Lock(), False
        self._due = time.monotonic() + _LEAST_PAUSE
        self._kept = self._read()
        self._found = self._written = len(self._kept)

    def _read(self) -> dict[str, dict[str, Array]]:
        faults = OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile
        with contextlib.suppress(*faults), self._path.open("rb") as raw:
            file = np.lib.npyio.NpzFile(raw, allow_pickle=False)
            made_for, names = json.loads(str(file["contents"]))
            if made_for == self._identity:
                return {
                    key: {name: file[f"{n}.{m}"] for m, name in enumerate(names[key])}
                    for n, key in enumerate(names)
                }
        return {}

    def _write(self) -> None:
        began, names = time.monotonic(), {key: list(each) for key, each in self._kept.items()}
        arrays: dict[str, Any] = {
            f"{n}.{m}": array
            for n, stage in enumerate(self._kept.values())
            for m, array in enumerate(stage.values())
        }
        with replacing(self._path) as file:
            np.savez(file, contents=json.dumps([self._identity, names]), **arrays)
        now, self._written = time.monotonic(), len(self._kept)
        self._due = now + max(_LEAST_PAUSE, (now - began) / _WRITING_SHARE)

    def __call__(self, key: str, compute: Stage) -> dict[str, Array]:
        if self._closed:
            raise CancelledError
        if key not in self._kept:
            arrays = _copied(compute())
            if any(array.dtype.hasobject for array in arrays.values()):
                raise TypeError(f"The stage {key} gives objects, which cannot be kept.")
            with self._lock:
                self._kept[key] = arrays
                if not self._closed and time.monotonic() > self._due:
                    self._write()
        return _copied(self._kept[key])

    @property
    def added(self) -> int:
        """How many stages this command has finished."""
        return len(self._kept) - self._found

    def close(self, keep: bool) -> None:
        """Planning that was left running ends at its next stage, and writes nothing more."""
        with self._lock:
            self._closed = True
            if keep and len(self._kept) > self._written:
                self._write()
