"""Reading a run, finished or not, without disturbing whoever writes it."""

import contextlib
import functools
import json
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import h5py

from mcfqmc.analysis.summary import summarise
from mcfqmc.errors import InputError
from mcfqmc.records import Part, Plan, Run, Sample, Trial, Unbound, WalkerSets
from mcfqmc.result import Result
from mcfqmc.spec import Spec
from mcfqmc.storage.journal import SUMS, Journal
from mcfqmc.storage.layout import open_file, read_record, read_spec, reading


def journal_path(path: Path) -> Path:
    return Path(f"{os.path.realpath(path)}.journal")


@dataclass(frozen=True)
class Stored:
    run: Run
    token: str
    result: Result | None  # as written, unless a journal has added seeds since


def _read_part(path: Path, group: h5py.Group) -> Part:
    part = Part(read_record(group["plan"], Plan))
    seeds = group["seeds/seed"][()].tolist()
    sums = [group[f"seeds/sums/{name}"] for name in SUMS if seeds]

    def fetch(row: int) -> Sample:
        with reading(path):
            norms, moments, scalars, histograms = (dataset[row] for dataset in sums)
        return Sample(seeds[row], norms, moments, scalars, histograms)

    part.fetchers = {seed: functools.partial(fetch, row) for row, seed in enumerate(seeds)}
    if "walkers" in group:
        part.offer_walkers(
            int(group["walkers"].attrs["seed"]), read_record(group["walkers"], WalkerSets)
        )
    return part


def _replay(journal: Journal, token: str, run: Run) -> bool:
    """Add the journal's seeds to the run's first part. Returns whether there were any."""
    added = False
    for offset, entry in journal.entries():
        if entry.token == token:
            part = run.parts[0]
            part.fetchers[entry.sample.seed] = functools.partial(journal.sample_at, offset)
            part.offer_walkers(entry.sample.seed, entry.sample.walkers)
            run.finished, run.seconds, run.warnings, added = False, entry.seconds, [], True
    return added


@contextlib.contextmanager
def open_run(path: Path) -> Iterator[Stored]:
    """The run's seeds can be fetched until the block ends, even if the file is replaced."""
    with contextlib.ExitStack() as stack:
        # The journal first: one that is older than the snapshot is told by its token.
        journal, beside = None, journal_path(path)
        try:
            journal = Journal(stack.enter_context(beside.open("rb", buffering=0)))
        except PermissionError:  # to go on without it would lose its seeds unnoticed
            raise InputError(f"Cannot read {beside}: permission denied.") from None
        except OSError:
            pass
        file = stack.enter_context(open_file(path, ("run",)))
        with reading(path):
            warnings = json.loads(file["warnings"][()])
            run = Run(
                *read_spec(file),
                parts=[_read_part(path, file[f"parts/{n}"]) for n in range(len(file["parts"]))],
                unbound=read_record(file["unbound"], Unbound) if "unbound" in file else None,
                finished=bool(file.attrs["finished"]),
                seconds=float(file.attrs["seconds"]),
                warnings=warnings["run"],
                spec_warnings=tuple(warnings["spec"]),
            )
            token = str(file.attrs["token"])
            result = Result.from_dict(json.loads(file["result/json"][()]))
            grown = journal is not None and _replay(journal, token, run)
        yield Stored(run, token, None if grown else result)


def read_result(path: Path) -> Result:
    with open_run(path) as stored:
        return replace(stored.result or summarise(stored.run, "").result, output=str(path))


def spec_of(path: Path) -> Spec:
    with open_file(path, ("run",)) as file, reading(path):
        return read_spec(file)[0]


def read_trial(path: Path) -> tuple[Spec, Trial]:
    """From a file of `optimize`, or from a run."""
    with open_file(path, ("trial", "run")) as file, reading(path):
        where = "trial" if "trial" in file else "parts/0/plan/trial"
        if where not in file:
            raise InputError(f"{path} holds no trial function: its run found no bound state.")
        return read_spec(file)[0], read_record(file[where], Trial)
