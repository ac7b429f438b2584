"""The ranks that work together. This is the team of one; `mpi.py` has the team of many."""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from particles.launcher import launched
from solvers.arrays import Array
from solvers.errors import InputError

Reduction = Literal["sum", "min", "max"]
Counts = Mapping[int, int]  # rows by rank, in rank order, with no zeros


@dataclass
class Traffic:
    """What this rank has sent, and how long it has spent communicating."""

    seconds: float = 0.0
    bytes: int = 0
    messages: int = 0
    collectives: int = 0


class Team:
    """Every method is collective."""

    rank = 0
    size = 1
    rank_in_node = 0
    ranks_in_node = 1

    def __init__(self) -> None:
        self.cores = len(usable_cores())  # this rank's share of its node
        self.traffic = Traffic()

    def reduce(self, values: ArrayLike, how: Reduction = "sum") -> np.ndarray:
        return np.array(values)

    def total(self, count: int) -> int:
        return int(self.reduce(np.int64(count)))

    def gather(self, rows: np.ndarray) -> np.ndarray:
        """Every rank's rows, joined in rank order, on every rank. For small arrays."""
        return rows

    def share_text(self, text: str) -> str:
        """Rank 0's text."""
        mine = np.frombuffer(os.fsencode(text) if self.rank == 0 else b"", np.uint8)
        return os.fsdecode(self.gather(mine).tobytes())

    def offset(self, count: int) -> int:
        """The sum of `count` over the lower ranks."""
        return int(self.gather(np.array([count], np.int64))[: self.rank].sum())

    def block(self, count: int) -> range:
        """This rank's even share of range(count). Not collective."""
        size = max(1, -(-count // self.size))
        return range(min(count, self.rank * size), min(count, (self.rank + 1) * size))

    def announce(self, sending: Counts) -> tuple[Counts, int]:
        """What this rank will get from each, and how many rows move in the whole team."""
        return sending, sum(sending.values())

    def swap(self, outgoing: Array, sending: Counts, incoming: Array, receiving: Counts) -> None:
        """Moves rows that are grouped by rank. Only the ranks named in the counts take part."""
        incoming[...] = outgoing

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        """Keeps what is sent in the block out of `traffic`. Not collective."""
        counted, self.traffic = self.traffic, Traffic()
        try:
            yield
        finally:
            self.traffic = counted

    @contextmanager
    def guard(self) -> Iterator[None]:
        """An exception on any rank inside the block is raised on all of them."""
        yield


def usable_cores() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def team_of(comm: Any) -> Team:
    """The team of an mpi4py communicator, or of this process alone for None."""
    if comm is None:
        return Team()
    if not hasattr(comm, "Iallreduce"):
        raise InputError(f"comm must be an mpi4py communicator or None, not {type(comm).__name__}")
    from particles.backend.mpi import MpiTeam

    return MpiTeam.of(comm) if comm.size > 1 else Team()


def launched_team() -> Team:
    """All the processes that mpirun or srun started. Refuses to let them run as separate copies."""
    size, _ = launched()
    if size == 1:
        return Team()
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of what is refused below
            from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            f"started as {size} MPI ranks, but mpi4py cannot be loaded ({str(error).splitlines()[0]}); "
            "install the `mpi` extra, or mpi4py for this machine's MPI"
        ) from None
    if MPI.COMM_WORLD.size != size:
        raise InputError(
            f"started as {size} ranks, but mpi4py sees {MPI.COMM_WORLD.size}: it uses {MPI.get_vendor()[0]}, "
            "which is not the launcher's MPI. Use that MPI's mpirun, or install mpi4py for the launcher's"
        )
    return team_of(MPI.COMM_WORLD)
