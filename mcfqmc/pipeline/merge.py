"""Pool the seeds of several files of one problem."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from mcfqmc.errors import InputError
from mcfqmc.records import Part, Run
from mcfqmc.result import Result
from mcfqmc.spec import first_difference
from mcfqmc.storage.atomic import scratch_name, writing
from mcfqmc.storage.journal import Entry, Journal
from mcfqmc.storage.output import REPLACE_IT, open_output
from mcfqmc.storage.reader import open_run


def _some(items: Sequence[object]) -> str:
    more = f" and {len(items) - 5} more" if len(items) > 5 else ""
    return ", ".join(map(str, items[:5])) + more


def _check_same(first: Run, first_path: Path, other: Run, path: Path) -> None:
    if key := first_difference(first.spec, other.spec):
        raise InputError(f"{first_path} and {path} are of different problems: {key} differs.")


class _Merger:
    """Takes one file at a time, and moves its seeds to a scratch journal."""

    def __init__(self, spool: Journal) -> None:
        self.spool, self.parts = spool, dict[str, Part]()
        self.repeated, self.unfinished = set[int](), list[Path]()
        self.seconds = 0.0

    def take(self, path: Path, run: Run) -> None:
        self.seconds += run.seconds
        self.unfinished += [path] * (not run.finished)
        for part in run.parts:
            into = self.parts.setdefault(part.plan.fingerprint, Part(part.plan))
            self.repeated |= into.fetchers.keys() & part.fetchers.keys()
            into.offer_walkers(part.walker_seed, part.walkers)
            for seed in part.fetchers.keys() - into.fetchers.keys():
                offset = self.spool.append(
                    Entry("", 0.0, replace(part.fetchers[seed](), walkers=None))
                )
                into.fetchers[seed] = functools.partial(self.spool.sample_at, offset)

    def finish(self) -> tuple[list[Part], list[str]]:
        """The parts, largest first and sharing no seed, and what to say of them."""
        order = sorted(self.parts, key=lambda key: (-len(self.parts[key].fetchers), key))
        seen: set[int] = set()
        for part in (self.parts[key] for key in order):
            self.repeated |= seen & part.fetchers.keys()
            part.fetchers = {seed: each for seed, each in part.fetchers.items() if seed not in seen}
            seen |= part.fetchers.keys()
        warnings = []
        if self.repeated:
            warnings.append(
                f"Seeds that came more than once count once: {_some(sorted(self.repeated))}."
            )
        if self.unfinished:
            warnings.append(
                f"Unfinished runs gave the seeds that they had: {_some(self.unfinished)}."
            )
        return [self.parts[key] for key in order if self.parts[key].fetchers], warnings


def merge(paths: Sequence[Path], target: Path, overwrite: bool = False) -> Result:
    """An existing target is replaced only if none of its seeds is lost, or with `overwrite`."""
    if not paths:
        raise InputError("There are no files to merge.")
    with open_run(paths[0]) as stored:
        first = replace(stored.run, parts=[])
    with open_output(target) as output, writing(target):
        scratch = scratch_name(output.path)
        with scratch.open("x+b", buffering=0) as file:
            scratch.unlink()
            merger = _Merger(Journal(file))
            for path in paths:
                with open_run(path) as stored:
                    _check_same(first, paths[0], stored.run, path)
                    merger.take(path, stored.run)
            parts, warnings = merger.finish()
            run = replace(
                first, parts=parts, finished=True, seconds=merger.seconds, warnings=warnings
            )
            run.unbound = None if parts else first.unbound
            old = None if overwrite else output.existing()
            if old and (first_difference(old.spec, run.spec) or set(old.seeds) - set(run.seeds)):
                raise InputError(f"{target} holds results that this merge would lose. {REPLACE_IT}")
            return output.save(run).result
