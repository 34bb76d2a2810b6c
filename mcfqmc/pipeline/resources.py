"""The threads and the memory that this job may use, and stopping work that is spread on threads."""

import contextlib
import math
import os
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from mcfqmc.errors import InputError
from mcfqmc.spec import Spec


def _number(text: str) -> int | None:
    first = text.split(",")[0].strip()
    return int(first) if first.isdecimal() and int(first) > 0 else None


def _cgroup(name: str) -> list[str]:
    """A limit of this process's control group, as containers and batch systems set them."""
    try:
        own = Path("/proc/self/cgroup").read_text().strip().rpartition("::")[2]
        return Path(f"/sys/fs/cgroup{own}/{name}").read_text().split()
    except OSError:
        return []


def allowed_cpus() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


def default_threads(sharers: int = 1) -> int:
    """The CPUs that the job was given. `sharers` ranks run on those same CPUs."""
    cpus = len(allowed_cpus())
    quota = [_number(word) for word in _cgroup("cpu.max")]
    if len(quota) == 2 and quota[0] and quota[1]:
        cpus = min(cpus, math.ceil(quota[0] / quota[1]))
    asked = [
        _number(os.environ.get(name, "")) for name in ("SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS")
    ]
    return max(1, min(cpus // sharers, *(count or cpus for count in asked)))


def available_memory() -> int:
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits += [limit for word in _cgroup("memory.max") if (limit := _number(word))]
    if megabytes := _number(os.environ.get("SLURM_MEM_PER_NODE", "")):
        limits.append(megabytes * 2**20)
    return min(limits)


def _estimate_memory(spec: Spec, threads: int) -> int:
    """Bytes at the peak, roughly. It does not depend on the number of seeds."""
    particles = max(sum(spec.system.counts.values()), 2)
    row = 8 * (particles * spec.system.dimensions + (12 if spec.system.nucleons else 1))
    sets = 2 + (spec.iterations if isinstance(spec.iterations, int) else 9)
    walkers = spec.walkers or 130_000
    stored = walkers if spec.store_walkers == "all" else min(int(spec.store_walkers or 0), walkers)
    if spec.method == "cancellation":
        walking = walkers * row * (2 * sets + 10)
    else:
        walking = threads * min(walkers // 16, 8192) * row * (3 * sets + 40) + 16 * walkers
    return 300 * 2**20 + 40_000 * particles**2 * 16 + walking + 5 * stored * row * sets


def check_memory(spec: Spec, threads: int) -> int:
    """Refuse a run that would not fit, and return the bytes that it needs."""
    needed, there = _estimate_memory(spec, threads), available_memory()
    if needed > there:
        raise InputError(
            f"This run would need about {needed / 2**30:.1f} GB of memory, and {there / 2**30:.1f} GB "
            "is available. Use fewer walkers and more seeds, or a smaller store_walkers."
        )
    return needed


class Stopped(BaseException):
    """Work was abandoned, on a signal or at a deadline."""


class Workers:
    """A pool of threads whose `spread` gives up promptly when told to."""

    def __init__(self, executor: ThreadPoolExecutor | None) -> None:
        self._executor = executor
        self.signal: int | None = None
        self.deadline = math.inf
        self.impatient = False  # while nothing is being saved, a signal may interrupt anything

    def spread(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterable[Any]:
        def task(item: Any) -> Any:
            if self.signal or time.monotonic() > self.deadline:
                raise Stopped
            return function(item)

        return self._executor.map(task, items) if self._executor else map(task, items)


@contextlib.contextmanager
def workers(threads: int) -> Iterator[Workers]:
    """BLAS is held to one thread: our own threads call it, and its digits vary with its count."""
    executor = ThreadPoolExecutor(threads) if threads > 1 else None
    try:
        with threadpool_limits(1):
            yield Workers(executor)
    finally:
        if executor:
            executor.shutdown(wait=False, cancel_futures=True)
