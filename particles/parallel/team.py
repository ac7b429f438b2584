"""The ranks that work together. This is the team of one; `mpi.py` has the team of many."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from particles.parallel.exchange import Exchange
from solvers.arrays import Array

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
        self.messages_to: Counter[int] = Counter()  # by rank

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
        return 0

    def block(self, count: int) -> range:
        """This rank's even share of range(count). Not collective."""
        size = max(1, -(-count // self.size))
        return range(min(count, self.rank * size), min(count, (self.rank + 1) * size))

    def exchange(self) -> Exchange:
        return Exchange()

    def announce(self, sending: Counts) -> tuple[Counts, int]:
        """What this rank will get from each, and how many rows move in the whole team."""
        exchange = self.exchange()
        exchange.send({rank: np.array([count], np.uint64) for rank, count in sending.items()})
        notes = exchange.finish([sum(sending.values())])
        return {rank: int(note[0]) for rank, note in notes.items()}, int(exchange.totals[0])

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
