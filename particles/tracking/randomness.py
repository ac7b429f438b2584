"""Random numbers that are a function of a particle's number, so that no rank or restart can change them."""

from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats, Ints


@dataclass(frozen=True)
class Stream:
    """Independent of every stream with another key."""

    key: tuple[int, ...]

    def branch(self, number: int) -> "Stream":
        return Stream((*self.key, number))

    def uniform(self, index: Ints, width: int) -> Floats:
        """(len(index), width) numbers strictly between 0 and 1.

        This is SplitMix64 read at a position. NumPy's generators can jump too, but not to many places at once.
        """
        seeds = np.random.SeedSequence([len(self.key), *self.key]).generate_state(width, np.uint64)
        z = index.astype(np.uint64)[:, None] * np.uint64(0x9E3779B97F4A7C15) + seeds
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            z = (z ^ z >> np.uint64(shift)) * np.uint64(factor)
        return (((z ^ z >> np.uint64(31)) >> np.uint64(12)) + 0.5) / 2.0**52
