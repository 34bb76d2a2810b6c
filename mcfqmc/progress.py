"""Progress on standard error: a bar on a terminal, and an occasional plain line elsewhere."""

import math
import sys
from time import monotonic
from types import TracebackType
from typing import Any

from tqdm import tqdm

from mcfqmc.result import Result, with_error

_FIRST_PAUSE, _LONGEST_PAUSE = 5.0, 300.0


class Progress:
    def __init__(self, quiet: bool) -> None:
        self._quiet, self._bar = quiet, None
        if not quiet and sys.stderr.isatty():
            self._bar = tqdm(bar_format="{desc} [{elapsed}]", leave=False, dynamic_ncols=True)
        self._start: tuple[float, int] | None = None
        self._printed, self._pause = monotonic(), _FIRST_PAUSE

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, kind: Any, error: Any, trace: TracebackType | None) -> None:
        if self._bar is not None:
            self._bar.close()

    def stage(self, text: str) -> None:
        if self._bar is not None:
            self._bar.set_description_str(text)
        elif not self._quiet:
            print(text, file=sys.stderr, flush=True)

    def update(self, result: Result, expected_seeds: int) -> None:
        now, done = monotonic(), len(result.seeds)
        self._start = self._start or (now, done)
        parts = [f"{done}/{expected_seeds} seeds"]
        if result.energy is not None:
            parts.append(f"E = {with_error(result.energy, result.error)} {result.units['energy']}")
        if done > self._start[1]:
            left = (now - self._start[0]) / (done - self._start[1]) * (expected_seeds - done)
            parts.append(f"{tqdm.format_interval(math.ceil(left))} to go")
        if self._bar is not None:
            self._bar.bar_format = "{percentage:3.0f}%|{bar}| {desc}"
            self._bar.total, self._bar.n = max(expected_seeds, 1), done
            self._bar.set_description_str(", ".join(parts))
        elif not self._quiet and now - self._printed > self._pause:
            self._printed, self._pause = now, min(2 * self._pause, _LONGEST_PAUSE)
            print(", ".join(parts), file=sys.stderr, flush=True)
