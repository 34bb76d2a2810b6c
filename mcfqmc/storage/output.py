"""The output of a run in progress: a whole snapshot, and a journal of the seeds since."""

import contextlib
import functools
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from mcfqmc.analysis.summary import Summary, summarise
from mcfqmc.errors import InputError
from mcfqmc.records import Run, Sample
from mcfqmc.storage.atomic import writing
from mcfqmc.storage.journal import Entry, Journal
from mcfqmc.storage.lock import locked
from mcfqmc.storage.reader import journal_path, open_run
from mcfqmc.storage.writer import write_run

REPLACE_IT = "Use --overwrite to replace it, or another --output."
LEAST_SECONDS_BETWEEN_SNAPSHOTS = 30.0
SNAPSHOT_SHARE = 0.005
"""Of the time, at most, so that snapshots come more rarely as they grow."""
_SEEDS_IN_MEMORY = 16  # a run's first, which a short one then need not read back


def output_path(path: Path) -> Path:
    """Where to write: the file itself, so that a link to it stays a link."""
    real = Path(os.path.realpath(path))
    if real.exists() and not real.is_file():
        raise InputError(f"The output {path} is not a plain file. Name one, such as run.h5.")
    return real


def is_occupied(path: Path) -> bool:
    """An empty file, as mktemp makes, holds nothing to lose."""
    return path.exists() and path.stat().st_size > 0


class Output:
    """Made by `open_output`, which holds the lock."""

    def __init__(self, path: Path, name: str, check_lock: Callable[[], None]) -> None:
        self.path, self._name, self._check_lock = path, name, check_lock
        self.files = contextlib.ExitStack()
        self._journal: Journal | None = None
        self._token, self._due = "", time.monotonic() + LEAST_SECONDS_BETWEEN_SNAPSHOTS

    def existing(self) -> Run | None:
        try:
            return self._load() if is_occupied(self.path) else None
        except InputError as error:
            raise InputError(f"{error} {REPLACE_IT}") from None

    def _load(self) -> Run:
        self.files.close()
        stored = self.files.enter_context(open_run(self.path))
        self._journal, self._token = None, stored.token
        return stored.run

    def finish(self, run: Run) -> Summary:
        """Write the last snapshot. The run's seeds can no longer be fetched."""
        summary = summarise(run, self._name)
        self._check_lock()
        self._journal, self._token = None, write_run(self.path, run, summary)
        with writing(self.path):
            journal_path(self.path).unlink(missing_ok=True)
        return summary

    def save(self, run: Run) -> None:
        """Write a snapshot, and from now on fetch the run's seeds from it."""
        began = time.monotonic()
        self.finish(run)
        if run.seeds:
            for part, saved in zip(run.parts, self._load().parts, strict=True):
                part.fetchers = saved.fetchers
        now = time.monotonic()
        self._due = now + max((now - began) / SNAPSHOT_SHARE, LEAST_SECONDS_BETWEEN_SNAPSHOTS)

    def add(self, run: Run, sample: Sample) -> None:
        """Keep one more seed of the run's first part."""
        self._check_lock()
        with writing(journal_path(self.path)):
            if self._journal is None:
                journal_path(self.path).touch()
                file = journal_path(self.path).open("r+b", buffering=0)
                self._journal = Journal(self.files.enter_context(file))
                for _ in self._journal.entries():  # go on after those of a killed run
                    pass
            offset = self._journal.append(Entry(self._token, run.seconds, sample))
        part = run.parts[0]
        part.fetchers[sample.seed] = functools.partial(self._journal.sample_at, offset)
        if len(part.fetchers) <= _SEEDS_IN_MEMORY:
            part.fetchers[sample.seed] = lambda: sample
        part.offer_walkers(sample.seed, sample.walkers)
        if time.monotonic() > self._due:
            self.save(run)


@contextlib.contextmanager
def open_output(path: Path) -> Iterator[Output]:
    real = output_path(path)
    with locked(real) as check_lock:
        output = Output(real, str(path), check_lock)
        with output.files:
            yield output
