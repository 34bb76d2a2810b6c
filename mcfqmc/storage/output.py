"""The output of a run in progress: a whole snapshot, and a journal of the seeds since."""

import contextlib
import functools
import time
from collections.abc import Iterator
from pathlib import Path

from mcfqmc.analysis.summary import Summary, summarise
from mcfqmc.errors import InputError
from mcfqmc.records import Run, Sample
from mcfqmc.storage.atomic import locked, writing
from mcfqmc.storage.journal import Entry, Journal
from mcfqmc.storage.reader import journal_path, open_run
from mcfqmc.storage.writer import write_run

REPLACE_IT = "Use --overwrite to replace it, or another --output."
_LEAST_SECONDS_BETWEEN_SNAPSHOTS = 5.0


class Output:
    """Made by `open_output`, which holds the lock."""

    def __init__(self, path: Path, name: str) -> None:
        self.path, self._name = path, name
        self.files = contextlib.ExitStack()
        self._journal: Journal | None = None
        self._token, self._saved, self._saved_at = "", 0, time.monotonic()

    def existing(self) -> Run | None:
        try:
            return self._load() if self.path.exists() else None
        except InputError as error:
            raise InputError(f"{error} {REPLACE_IT}") from None

    def _load(self) -> Run:
        self.files.close()
        stored = self.files.enter_context(open_run(self.path))
        self._journal, self._token = None, stored.token
        self._saved, self._saved_at = len(stored.run.seeds), time.monotonic()
        return stored.run

    def save(self, run: Run) -> Summary:
        """Write a snapshot, and from now on fetch the run's seeds from it."""
        summary = summarise(run, self._name)
        write_run(self.path, run, summary)
        with writing(self.path):
            journal_path(self.path).unlink(missing_ok=True)
        for part, saved in zip(run.parts, self._load().parts, strict=True):
            part.fetchers = saved.fetchers
        return summary

    def add(self, run: Run, sample: Sample) -> None:
        """Keep one more seed of the run's first part."""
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
        part.offer_walkers(sample.seed, sample.walkers)
        # Snapshots at growing intervals keep their total cost in proportion to the run.
        waited = time.monotonic() - self._saved_at
        if len(part.fetchers) >= 4 * self._saved and waited > _LEAST_SECONDS_BETWEEN_SNAPSHOTS:
            self.save(run)


@contextlib.contextmanager
def open_output(path: Path) -> Iterator[Output]:
    real = path.resolve()
    if real.exists() and not real.is_file():
        raise InputError(
            f"The output {path} is not a plain file. Name one, such as {path / 'run.h5'}."
        )
    output = Output(real, str(path))
    with locked(real), output.files:
        yield output
