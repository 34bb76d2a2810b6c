"""Pool the seeds of several files of one problem."""

import functools
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from mcfqmc.errors import InputError
from mcfqmc.records import Part, Run, Sample, Unbound
from mcfqmc.result import Result
from mcfqmc.spec import Spec, first_difference, limits
from mcfqmc.storage.atomic import writing
from mcfqmc.storage.journal import Entry, Journal
from mcfqmc.storage.output import REPLACE_IT, open_output
from mcfqmc.storage.reader import open_run, spec_of
from mcfqmc.storage.stale import retried


def _some(items: Sequence[object]) -> str:
    more = f" and {len(items) - 5} more" if len(items) > 5 else ""
    return ", ".join(map(str, items[:5])) + more


def _check_one_problem(paths: Sequence[Path]) -> None:
    first = spec_of(paths[0])
    for path in paths[1:]:
        if key := first_difference(first, spec_of(path)):
            text = f"{paths[0]} and {path} are of different problems: {key} differs."
            hint = " To add seeds to an older run, give the table interpolation: spline."
            raise InputError(text + hint * key.endswith("].interpolation"))


class _Merger:
    """Takes one file at a time, and moves its seeds to a scratch journal."""

    def __init__(self, spool: Journal) -> None:
        self.spool, self.parts = spool, dict[str, Part]()
        self.repeated, self.unfinished = set[int](), list[Path]()
        self.seconds = 0.0
        self.unbound: Unbound | None = None
        self.specs: list[tuple[int, Spec]] = []  # with the format of each one's file

    def _spooled(self, part: Part) -> dict[int, Callable[[], Sample]]:
        known = self.parts.get(part.plan.fingerprint, Part(part.plan)).fetchers
        offsets = {
            seed: self.spool.append(Entry("", 0.0, replace(part.fetchers[seed](), walkers=None)))
            for seed in part.fetchers.keys() - known.keys()
        }
        return {seed: functools.partial(self.spool.sample_at, at) for seed, at in offsets.items()}

    @retried
    def take(self, path: Path) -> Run:
        with open_run(path) as stored:
            run, spooled = stored.run, [self._spooled(part) for part in stored.run.parts]
        self.specs.append((stored.format_version, run.spec))
        self.seconds += run.seconds
        self.unbound = self.unbound or run.unbound
        if not run.finished:
            self.unfinished.append(path)
        for part, fetchers in zip(run.parts, spooled, strict=True):
            into = self.parts.setdefault(part.plan.fingerprint, Part(part.plan))
            self.repeated |= into.fetchers.keys() & part.fetchers.keys()
            into.offer_walkers(part.walker_seed, part.walkers)
            into.fetchers = fetchers | into.fetchers
        return run

    def spec(self) -> Spec:
        """The first file's. Format 1 does not say how the terms were typed, but another may."""
        newest = max(self.specs, key=lambda each: each[0])[1]
        grouping = {"entries": newest.entries, "entry_count": newest.entry_count}
        return self.specs[0][1].replaced(**grouping)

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
    _check_one_problem(paths)  # before anything is written
    with open_output(target) as output, writing(target), threadpool_limits(1):
        old = None if overwrite else output.existing()
        # Beside the target, since the temporary folder of a cluster's node is often small.
        with tempfile.TemporaryFile(dir=output.path.parent, buffering=0) as file:
            merger = _Merger(Journal(file))
            first = merger.take(paths[0])
            for path in paths[1:]:
                merger.take(path)
            run = replace(first, spec=merger.spec(), finished=True)
            (run.parts, run.warnings), run.seconds = merger.finish(), merger.seconds
            if old and (first_difference(old.spec, run.spec) or set(old.seeds) - set(run.seeds)):
                raise InputError(
                    f"{target} holds results that this merge would lose. Name it among the files "
                    f"to keep them. {REPLACE_IT}"
                )
            if run.parts:
                run.spec = run.spec.replaced(seeds=tuple(run.seeds[: limits.SEEDS]))
            run.unbound = None if run.parts else merger.unbound
            return output.finish(run).result
