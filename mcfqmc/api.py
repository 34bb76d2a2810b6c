"""The Python API. Heavy modules load on first use, so that importing mcfqmc is quick."""

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

from mcfqmc.errors import InputError
from mcfqmc.result import Result

if TYPE_CHECKING:
    from mcfqmc.arrays import Array

FilePath = str | os.PathLike[str]
Format = Literal["png", "pdf", "svg"]


def run(
    spec: FilePath | Mapping[str, Any],
    *,
    seeds: Iterable[int] | None = None,
    output: FilePath | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    quiet: bool = False,
) -> Result:
    """Run or resume a spec, given as a YAML file or as a dict of the same keys.

    The arguments are those of `mcfqmc run`. A state that is not bound is a `Result` like any
    other: look at its `status`. Raises `InputError` or `SurroundingsError`.
    """
    from mcfqmc.pipeline.job import Job
    from mcfqmc.pipeline.runner import execute
    from mcfqmc.progress import Progress

    source = spec if isinstance(spec, Mapping) else Path(spec)
    job = Job.from_options(source, (), tuple(seeds or ()), output, overwrite, threads)
    with Progress(quiet) as progress:
        result = execute(job, progress)
    assert result is not None  # only further MPI ranks get none
    return result


def load(path: FilePath) -> Result:
    """The result in a file, as `mcfqmc show` gives it. The run may be unfinished."""
    from mcfqmc.storage.reader import read_result

    return read_result(Path(path))


def merge(paths: Iterable[FilePath], output: FilePath, *, overwrite: bool = False) -> Result:
    """Pool the seeds of several runs of one problem into one file, as `mcfqmc merge` does."""
    from mcfqmc.pipeline.merge import merge as merge_files

    return merge_files([Path(path) for path in paths], Path(output), overwrite)


def _warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, stacklevel=3)


def tables(path: FilePath) -> dict[str, dict[str, "Array"]]:
    """The data that `export` writes, as NumPy arrays by table and column, in the run's units.

    A table that the run cannot give is left out, and a `UserWarning` says why.
    """
    from mcfqmc.tabulation.collect import tabulate

    found = tabulate(Path(path))
    _warn(found.remarks())
    return {name: {key: each[key] for key in each.columns} for name, each in found.tables.items()}


def export(path: FilePath, folder: FilePath) -> list[Path]:
    """Write a run's `tables` as CSV, as `mcfqmc export` does. Returns the files."""
    from mcfqmc.tabulation.collect import tabulate
    from mcfqmc.tabulation.files import write_tables

    found = tabulate(Path(path))
    written = write_tables(found, Path(folder))
    _warn(found.remarks())
    return written


def plot(path: FilePath, folder: FilePath, format: Format = "png") -> list[Path]:
    """Draw a run's `tables`, as `mcfqmc plot` does. Returns the files, with the summary first."""
    if format not in get_args(Format):
        raise InputError(f"The format is {format!r}. Use one of {', '.join(get_args(Format))}.")
    from mcfqmc.plots.figures import TITLES, write_figures
    from mcfqmc.tabulation.collect import tabulate

    found = tabulate(Path(path))
    written = write_figures(found, Path(folder), format)
    _warn(found.remarks(TITLES))
    return written
