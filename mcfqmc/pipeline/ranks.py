"""MPI: rank 0 plans, deals out seeds and writes the file. Alone, a process is its own rank 0."""

import os
import time
from typing import Any

from mcfqmc.errors import InputError
from mcfqmc.pipeline.resources import allowed_cpus

_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_POLL_SECONDS = 0.0005


def launched_ranks() -> int:
    """How many ranks the launcher started, as it tells each of them."""
    sizes = [os.environ[name] for name in _SIZES if os.environ.get(name, "").isdecimal()]
    return int(sizes[0]) if sizes else 1


class Ranks:
    def __init__(self, world: Any = None) -> None:
        self._world = world
        self.rank, self.size = (world.rank, world.size) if world else (0, 1)
        self.sharers = 1
        if world:
            own = (os.uname().nodename, allowed_cpus())
            everyone = world.allgather(own)
            self.sharers = sum(host == own[0] and bool(cpus & own[1]) for host, cpus in everyone)

    @classmethod
    def detect(cls) -> "Ranks":
        started = launched_ranks()
        if started == 1:
            return cls()
        alone = "To run the tasks independently, give each its own --seed, and --no-mpi."
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError):
            raise InputError(
                f"This is one of {started} MPI ranks, but mpi4py or its MPI library is missing, so "
                f'they would overwrite one another. Install the extra: pip install "mcfqmc[mpi]". {alone}'
            ) from None
        if MPI.COMM_WORLD.size != started:
            raise InputError(
                f"{started} tasks were started, but MPI sees {MPI.COMM_WORLD.size}. Use the mpiexec "
                f"of the MPI library that mpi4py loads, or srun --mpi=pmi2. {alone}"
            )
        return cls(MPI.COMM_WORLD)

    def all_agree(self, value: Any) -> bool:
        return not self._world or all(each == value for each in self._world.allgather(value))

    def send(self, message: Any, rank: int) -> None:
        self._world.send(message, dest=rank)

    def receive(self, rank: int) -> Any:
        """Sleeps while it waits. MPI's own wait would spin on a CPU that others could use."""
        while not self._world.iprobe(source=rank):
            time.sleep(_POLL_SECONDS)
        return self._world.recv(source=rank)

    def abort(self, code: int) -> None:
        """End the whole job, so that no rank waits for one that has failed."""
        if self._world:
            self._world.Abort(code)
