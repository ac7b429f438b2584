"""Parcels between ranks that do not know who will write to them, or how often."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

Parcel = tuple[int, np.ndarray]  # who sent it, and its 8-byte words


class Exchange:
    """Any number of rounds for the price of one collective, which also sums a few counts over the ranks.

    Every rank opens it with `Team.exchange`, and must `receive` until that gives nothing. A rank may `close`
    once it knows of nothing that is still to come to it, and may then send only what an open rank waits for.
    This is the exchange of one rank with itself; `mpi.py` has that of many.
    """

    def __init__(self) -> None:
        self._arrived: list[Parcel] = []
        self.totals = np.zeros(0, np.int64)  # of the counts, once `receive` has given nothing

    def send(self, parcels: Mapping[int, np.ndarray]) -> None:
        """A contiguous array of words for each of some ranks. Parcels from one rank to another keep their order."""
        self._arrived += parcels.items()

    def close(self, counts: ArrayLike = (0,)) -> None:
        self.totals = np.array(counts, np.int64)

    def receive(self) -> list[Parcel]:
        """Waits for parcels, or for all ranks to close."""
        arrived, self._arrived = self._arrived, []
        return arrived

    def finish(self, counts: ArrayLike = (0,)) -> dict[int, np.ndarray]:
        """Closes an exchange of one round, and gives what each rank sent, in rank order."""
        self.close(counts)
        parcels: dict[int, np.ndarray] = {}
        while arrived := self.receive():
            parcels.update(arrived)
        return dict(sorted(parcels.items()))
