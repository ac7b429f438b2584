"""Brings rows to the host whose number only the device knows, for one wait."""

from collections.abc import Callable, Sequence

import numpy as np

from particles.backend import Backend
from solvers.arrays import Array

SPARE = 64  # rows; small counts vary by more than any share of themselves


class Outbox:
    """Asking for the count first would be a second wait, so a GPU sends as many rows as were lately needed."""

    def __init__(self, backend: Backend, slot: int) -> None:
        self._backend, self._slot = backend, slot
        self._room = SPARE

    def collect(
        self, counters: Array, write: Callable[[int], Sequence[Array]], *others: Array
    ) -> tuple[list[int], list[np.ndarray]]:
        """The counters; then as many rows of the written arrays as `counters[slot]` says, and all of `others`.

        `write(room)` gives arrays with that many rows. It is called again if they were too few.
        """
        room = self._backend.known(counters, self._slot, self._room)
        while True:
            written = write(room)
            counts, *arrays = self._backend.fetch(counters, *written, *others)
            count = int(counts[self._slot])
            if count <= room:
                break
            room = count
        # The room shrinks slowly, since the counts that a migration clears grow back.
        self._room = max(count + count // 2 + SPARE, self._room * 3 // 4)
        return counts.tolist(), [rows[:count] for rows in arrays[: len(written)]] + arrays[len(written) :]
