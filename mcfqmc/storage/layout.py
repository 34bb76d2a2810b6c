"""What both the reader and the writer know of the HDF5 file: its header, and plain records."""

import contextlib
import dataclasses
import functools
import importlib.metadata
import json
import platform
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mcfqmc._version import __version__
from mcfqmc.errors import InputError
from mcfqmc.records import Plan, Sampling, Threshold, Trial, Unbound, WalkerSets
from mcfqmc.spec import Spec

FORMAT_VERSION = 1
_RECORDS = (Plan, Sampling, Threshold, Trial, Unbound, WalkerSets)


@functools.cache
def _versions() -> dict[str, str]:
    libraries = ("numpy", "scipy", "numba", "h5py", "pydantic")
    versions = {name: importlib.metadata.version(name) for name in libraries}
    return versions | {"mcfqmc": __version__, "python": platform.python_version()}


def write_header(file: h5py.File, kind: str, spec: Spec, text: str) -> None:
    file.attrs.update(format="mcfqmc", format_version=FORMAT_VERSION, kind=kind)
    file.create_group("versions").attrs.update(_versions())
    file["spec/typed"], file["spec/resolved"] = text.replace("\0", ""), spec.to_json()


def read_spec(file: h5py.File) -> tuple[Spec, str]:
    return Spec.from_json(file["spec/resolved"][()]), file["spec/typed"].asstr()[()]


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    """Explain whatever HDF5 makes of a damaged file."""
    try:
        yield
    except (OSError, ValueError, TypeError, RuntimeError, LookupError, OverflowError) as error:
        raise InputError(f"{path} is truncated or damaged, and cannot be read ({error}).") from None


@contextlib.contextmanager
def open_file(path: Path, kinds: tuple[str, ...]) -> Iterator[h5py.File]:
    """Open for reading, through a Python file.

    HDF5 then takes none of its own locks, which fail on some cluster file systems, whatever
    HDF5_USE_FILE_LOCKING says and whoever else has the file open.
    """
    with contextlib.ExitStack() as stack:
        try:
            raw = stack.enter_context(path.open("rb"))
            signature = raw.read(8)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        if signature != b"\x89HDF\r\n\x1a\n":
            raise InputError(f"{path} is not an HDF5 file. Give a file that mcfqmc wrote.")
        with reading(path):
            file = stack.enter_context(h5py.File(raw, "r"))
            _check_header(path, file, kinds)
        yield file


def _check_header(path: Path, file: h5py.File, kinds: tuple[str, ...]) -> None:
    if str(file.attrs.get("format")) != "mcfqmc":
        raise InputError(f"{path} is an HDF5 file, but not one that mcfqmc wrote.")
    if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this mcfqmc reads up to "
            f"{FORMAT_VERSION}. Upgrade mcfqmc."
        )
    if file.attrs["kind"] not in kinds:
        raise InputError(f"{path} holds a trial function, not a run. Name it under trial.file.")


def write_record(group: h5py.Group, record: Any, units: Mapping[str, str]) -> None:
    """A dataclass: arrays become datasets, records groups, and the rest attributes."""
    for field in dataclasses.fields(record):
        value = getattr(record, field.name)
        if isinstance(value, _RECORDS):
            write_record(group.create_group(field.name), value, units)
        elif isinstance(value, np.ndarray):
            group.create_dataset(field.name, data=value).attrs["units"] = units.get(field.name, "1")
        elif isinstance(value, tuple):
            group[field.name] = json.dumps(value)
        else:
            group.attrs[field.name] = value


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def read_record(group: h5py.Group, kind: Any) -> Any:
    """A field that the file lacks takes its default, so that older files stay readable."""
    values = {}
    for field in dataclasses.fields(kind):
        if field.type in _RECORDS:
            values[field.name] = read_record(group[field.name], field.type)
        elif field.name in group:
            data = group[field.name][()]
            values[field.name] = _tuples(json.loads(data)) if isinstance(data, bytes) else data
        elif field.name in group.attrs:
            values[field.name] = field.type(group.attrs[field.name])  # type: ignore[operator]
    return kind(**values)


def units_of(spec: Spec) -> dict[str, str]:
    energy, length = spec.units.energy, spec.units.length
    return {"grid": energy, "positions": length, "tails": f"1/{length}, 1/{length}^2"}
