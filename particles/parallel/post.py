"""Rows that two ranks have agreed on, and rows that come unannounced, in the same messages."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from particles.parallel.team import Counts, Team

NOTHING = np.zeros(0, np.uint64)
HEADER = 2  # words: the turn of the agreed rows, and their length


class Post:
    """An `Exchange` of rows of 8-byte words, on the host. Making one is collective."""

    def __init__(self, team: Team) -> None:
        self._exchange = team.exchange()
        self._agreed: dict[int, dict[int, np.ndarray]] = defaultdict(dict)  # by turn and sender
        self._loose: list[np.ndarray] = []

    def send(self, loose: Mapping[int, np.ndarray], agreed: Mapping[int, np.ndarray], turn: int) -> None:
        """One message to each rank that gets rows of either kind."""
        parcels = {}
        for rank in {*loose, *agreed}:
            first, second = (rows.get(rank, NOTHING).reshape(-1).view(np.uint64) for rows in (agreed, loose))
            parcels[rank] = np.concatenate([np.array([turn, len(first)], np.uint64), first, second])
        self._exchange.send(parcels)

    def agreed(self, senders: Counts, turn: int) -> np.ndarray:
        """Waits for these ranks' agreed rows of one turn, and gives their words in rank order."""
        while len(self._agreed[turn]) < len(senders):
            self.wait()
        arrived = self._agreed.pop(turn)
        return np.concatenate([NOTHING, *(arrived[rank] for rank in senders)])

    def loose(self) -> np.ndarray:
        """The words of the unannounced rows that have come since the last call."""
        arrived, self._loose = self._loose, []
        return np.concatenate(arrived) if arrived else NOTHING

    def wait(self) -> bool:
        """For more to come. False once all ranks have closed."""
        parcels = self._exchange.receive()
        for rank, words in parcels:
            turn, length = words[:HEADER].tolist()
            if length:
                self._agreed[turn][rank] = words[HEADER : HEADER + length]
            if len(words) > HEADER + length:
                self._loose.append(words[HEADER + length :])
        return bool(parcels)

    def close(self, counts: ArrayLike) -> None:
        self._exchange.close(counts)

    @property
    def totals(self) -> list[int]:
        return self._exchange.totals.tolist()
