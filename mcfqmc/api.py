"""The Python API. Heavy modules load on first use, so that importing mcfqmc is quick."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mcfqmc.result import Result

FilePath = str | os.PathLike[str]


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
