"""Random streams, and the type of a map that may share work among threads."""

import enum
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from mcfqmc.arrays import Array

Spread = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""Like `map`. Results come back in order, so no sum depends on the number of threads."""


def in_parts(
    function: Callable[[Array], Any], rows: Array, spread: Spread, size: int = 1024
) -> list[Any]:
    """A function of many points, as tasks of a `size` that is worth a thread."""
    parts = [rows[start : start + size] for start in range(0, len(rows), size)]
    return list(spread(function, parts)) if len(parts) > 1 else [function(rows)]


class Purpose(enum.IntEnum):
    SEED = 0
    OPTIMISER = 1
    TUNING = 2
    PILOT = 3


def stream(purpose: Purpose, number: int = 0) -> np.random.SeedSequence:
    """Streams of different purposes or numbers are independent; blocks spawn from them."""
    return np.random.SeedSequence(number, spawn_key=(int(purpose),))
