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
        position = index.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        numbers, z, shifted = np.empty((width, len(index))), np.empty_like(position), np.empty_like(position)
        for seed, row in zip(seeds, numbers, strict=True):  # a row at a time and in place, to stay in cache
            np.add(position, seed, out=z)
            for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
                z ^= np.right_shift(z, np.uint64(shift), out=shifted)
                z *= np.uint64(factor)
            z ^= np.right_shift(z, np.uint64(31), out=shifted)
            z >>= np.uint64(12)
            np.add(z.view(np.int64), 0.5, out=row)
            row *= 2.0**-52
        return numbers.T
