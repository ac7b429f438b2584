"""How many of a rank's particles each element has, counted on the host."""

import numpy as np

from particles.tracking.cloud import Cloud
from solvers.arrays import Ints

RANK_SHIFT = 32  # as in `key_of` in loans.h


class Crowds:
    """The elements that hold a cloud's particles, most crowded first. Not collective."""

    def __init__(self, cloud: Cloud) -> None:
        owner, element = (cloud.backend.download(cloud[name]) for name in ("owner", "element"))
        # A cloud is nearly sorted, so its runs of one element are far fewer than its rows.
        changes = (owner[1:] != owner[:-1]) | (element[1:] != element[:-1])
        starts = np.flatnonzero(np.append(cloud.count > 0, changes))
        self._lengths = np.diff(starts, append=cloud.count)
        runs = np.where(
            element[starts] < 0, -1, owner[starts].astype(np.int64) << RANK_SHIFT | element[starts]
        )
        keys, of_run = np.unique(runs, return_inverse=True)
        counts = np.bincount(of_run, self._lengths, len(keys)).astype(np.int64) * (keys >= 0)
        order = np.argsort(-counts, kind="stable")
        self.keys, self.counts = keys[order], counts[order]  # the rows that have ended come last, and count 0
        self._place_of_run = np.argsort(order)[of_run]

    def rows(self, count: int) -> Ints:
        """So many rows, of the most crowded elements, with those of each element together."""
        place = np.repeat(self._place_of_run, self._lengths)
        return np.argsort(place, kind="stable")[:count].astype(np.int32)
