"""MPI: rank 0 plans, deals out seeds and writes the file. Alone, a process is its own rank 0."""

import os
import platform
import time
from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

from mcfqmc.errors import InputError
from mcfqmc.parallel.resources import allowed_cpus
from mcfqmc.parallel.signals import on_signals

Value = TypeVar("Value")

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_INSTALL = 'Install the extra: pip install "mcfqmc[mpi]".'
INDEPENDENT = "To run the tasks independently, give each its own --seed, and --no-mpi."


def _launched_ranks() -> int:
    """How many ranks the launcher started, as it tells each of them."""
    sizes = [os.environ[name] for name in _SIZES if os.environ.get(name, "").isdecimal()]
    return int(sizes[0]) if sizes else 1


def library() -> str:
    """The name and version of the MPI library that mpi4py loads. This does not start MPI."""
    try:
        import mpi4py

        mpi4py.rc.initialize = False
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        raise InputError(f"mpi4py or its MPI library is missing. {_INSTALL}") from None
    return " ".join(MPI.Get_library_version().splitlines()[0].split(",")[0].split())


def plugin_for(library: str) -> str:
    """For `srun --mpi`. Open MPI 5 knows PMIx alone; MPICH and its kin know PMI-2 by default."""
    return "pmix" if "Open MPI" in library else "pmi2"


def pause_since(began: float) -> float:
    """How long to sleep before looking for a message again: a small share of the wait so far."""
    return min(max(0.01 * (time.monotonic() - began), 0.001), 0.02)


class Ranks:
    """`neighbours` ranks are on this node, and `sharers` of those on the CPUs of this one."""

    def __init__(self, mpi: Any = None) -> None:
        """`mpi` is the module mpi4py.MPI."""
        self._mpi = mpi
        self.refusal: InputError | None = None
        """The last one that was raised on all ranks alike, so that rank 0 can speak for them."""
        self.rank: int = mpi.COMM_WORLD.rank if mpi else 0
        self.size: int = mpi.COMM_WORLD.size if mpi else 1
        host, cpus = platform.node(), allowed_cpus()
        near = [theirs for place, theirs in self.gather((host, cpus)) if place == host]
        self.neighbours, self.sharers = len(near), sum(bool(cpus & theirs) for theirs in near)
        self.node_cpus: set[int] = cpus.union(*near)

    @classmethod
    def detect(cls) -> "Ranks":
        started = _launched_ranks()
        if started <= 1:
            return cls()
        try:
            # This waits for all ranks, and no Python handler could run if one never came.
            with on_signals(None):
                from mpi4py import MPI
        except (ImportError, RuntimeError):
            raise InputError(
                f"This is one of {started} MPI ranks, but mpi4py or its MPI library is missing, so "
                f"they would overwrite one another. {_INSTALL} {INDEPENDENT}"
            ) from None
        if MPI.COMM_WORLD.size != started:
            raise InputError(
                f"{started} tasks were started, but MPI sees {MPI.COMM_WORLD.size}. Use the "
                "mpiexec of the MPI library that mpi4py loads, or srun with the --mpi that suits "
                f"it: for {library()}, probably --mpi={plugin_for(library())}. {INDEPENDENT}"
            )
        return cls(MPI)

    def gather(self, value: Any) -> list[Any]:
        """Every rank's value, on every rank."""
        return list(self._mpi.COMM_WORLD.allgather(value)) if self._mpi else [value]

    def refuse(self, text: str) -> InputError:
        """An error that all ranks are about to raise."""
        self.refusal = InputError(text)
        return self.refusal

    def agree(self, make: Callable[[], Value], outline: Callable[[Value], Any]) -> Value:
        """What each rank makes, if all get it and the outlines are equal. Or else all refuse."""
        try:
            value = make()
            mine = "", outline(value) if self.size > 1 else None
        except InputError as error:
            mine = str(error), None
        refusals, outlines = zip(*self.gather(mine), strict=True)
        if any(refusals):
            raise self.refuse(next(filter(None, refusals)))
        if any(each != outlines[0] for each in outlines):
            raise self.refuse(f"The MPI ranks got different specs or options. {INDEPENDENT}")
        return value

    def share(self, make: Callable[[], Value]) -> Value:
        """What rank 0 alone makes, or its refusal, on every rank."""
        found: Any
        if self.rank:
            found, refusal = self.receive(0)
        else:
            try:
                found, refusal = make(), ""
            except InputError as error:
                found, refusal = None, str(error)
            for rank in range(1, self.size):
                self.send((found, refusal), rank)
        if refusal:
            raise self.refuse(refusal)
        return found

    def send(self, message: Any, rank: int) -> None:
        self._mpi.COMM_WORLD.send(message, dest=rank)

    def sender(self) -> int | None:
        """A rank whose message is waiting."""
        if not self._mpi:
            return None
        status = self._mpi.Status()
        # MPI may spend one probe on fetching a message, and report it only at the next.
        found = any(self._mpi.COMM_WORLD.iprobe(status=status) for _ in range(2))
        return int(status.source) if found else None

    def receive(self, rank: int) -> Any:
        """Sleeps while it waits. MPI's own wait would spin on a CPU that others could use."""
        began = time.monotonic()
        while not any(self._mpi.COMM_WORLD.iprobe(source=rank) for _ in range(2)):
            time.sleep(pause_since(began))
        return self._mpi.COMM_WORLD.recv(source=rank)

    def finish(self) -> None:
        """Wait for all ranks: a launcher may kill the rest as soon as one exits with an error."""
        if self._mpi:
            self._mpi.COMM_WORLD.Barrier()
            self._mpi.Finalize()

    def abort(self, code: int) -> NoReturn:
        """End the whole job, so that no rank waits for this one, which has failed."""
        self._mpi.COMM_WORLD.Abort(code)
        raise SystemExit(code)  # the standard lets Abort return
