"""Between a file's element ids, which count from 1 and may have gaps, and ours, which are dense from 0."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solvers.arrays import Ints
from solvers.errors import InputError

_WINDOW = 1 << 22


def checksum(batches: Iterable[Ints]) -> int:
    """Of a collection of integers, whatever their order: equal sums mean equal collections."""
    total = 0
    for batch in batches:
        mixed = batch.astype(np.uint64)
        for _ in range(2):  # without mixing, {1, 4} and {2, 3} would agree
            mixed *= np.uint64(0x9E3779B97F4A7C15)
            mixed ^= mixed >> np.uint64(29)
        total += int(mixed.sum())
    return total % 2**64


def counts_from(first: int, batches: Iterable[Ints], count: int) -> bool:
    """Whether these are the `count` integers from `first`, in any order."""
    plain = (np.arange(low, min(low + 65536, count)) + first for low in range(0, count, 65536))
    return checksum(batches) == checksum(plain)


def asymmetry(face: Ints, partner: Ints) -> int:
    """Summed over all faces, 0 modulo 2^64 if each partner (-1 for none) names its face in return."""
    face, partner = face[partner >= 0], partner[partner >= 0]
    return checksum([(face << 30) + partner]) - checksum([(partner << 30) + face])


@dataclass(frozen=True)
class Numbering:
    """A set of ids as ascending runs [start, stop). A whole mesh is one run, however large."""

    starts: Ints
    stops: Ints

    @classmethod
    def whole(cls, count: int) -> "Numbering":
        return cls(np.array([1]), np.array([count + 1]))

    @classmethod
    def of(cls, ids: Callable[[], Iterable[Ints]], count: int, name: object) -> "Numbering":
        """From `count` ids that each call of `ids` streams anew. Refuses repeats and ids below 1."""
        if counts_from(1, ids(), count):
            return cls.whole(count)
        edges, lows = [], [1]
        while lows:  # one window of ids a pass, so that memory stays bounded
            low, lows, seen = min(lows), [], np.zeros(_WINDOW, bool)
            for batch in ids():
                if batch.min() < 1:
                    raise InputError(
                        f"{name} is damaged: it has element id {batch.min()}, but its ids are not 0 to {count - 1}"
                    )
                inside = np.sort(batch[(batch >= low) & (batch < low + _WINDOW)]) - low
                repeats = inside[seen[inside] | (np.diff(inside, prepend=-1) == 0)]
                if len(repeats):
                    raise InputError(f"{name} is damaged: element id {repeats[0] + low} is repeated")
                seen[inside] = True
                if len(later := batch[batch >= low + _WINDOW]):
                    lows.append(int(later.min()))
            edges.append(low + np.flatnonzero(np.diff(seen, prepend=False, append=False)))
        return cls(*np.concatenate(edges).reshape(-1, 2).T)

    @cached_property
    def _before(self) -> Ints:
        """How many ids come before each run, and then how many there are."""
        return np.r_[0, np.cumsum(self.stops - self.starts)]

    @property
    def count(self) -> int:
        return int(self._before[-1])

    @property
    def largest(self) -> int:
        return int(self.stops[-1]) - 1

    @property
    def has_gaps(self) -> bool:
        return self.largest > self.count

    def up_to(self, largest: int) -> "Numbering":
        keep = self.starts <= largest
        return Numbering(self.starts[keep], np.minimum(self.stops[keep], largest + 1))

    def file_ids(self, elements: Ints) -> Ints:
        run = np.searchsorted(self._before, elements, "right") - 1
        return self.starts[run] + elements - self._before[run]

    def elements(self, ids: Ints) -> Ints:
        """The inverse of `file_ids`; -1 for ids that are not in the set."""
        run = np.searchsorted(self.starts, ids, "right") - 1
        return np.where((run >= 0) & (ids < self.stops[run]), self._before[run] + ids - self.starts[run], -1)


def positions(wanted: Ints, ids: Ints) -> tuple[Ints, Ints]:
    """Index pairs (i, j), j ascending, for which wanted[i] == ids[j]. `wanted` is ascending."""
    if not len(wanted):
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    j = np.flatnonzero((ids >= wanted[0]) & (ids <= wanted[-1]))
    i = np.searchsorted(wanted, ids[j])
    hit = wanted[i] == ids[j]
    return i[hit], j[hit]
