"""What a search returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from solvers.arrays import Array, ArrayModule

INTERIOR, BORDER, NOT_FOUND = range(3)
CONTESTED = 3  # INTERIOR, but another element may claim the point too; never seen outside the engine


@dataclass
class Found:
    """Where each of n points is. A point that is NOT_FOUND has rank and element -1, ref NaN, distance inf."""

    code: Array  # 0 INTERIOR; 1 BORDER: on an element's boundary, or outside it by `distance`; 2 NOT_FOUND
    rank: Array  # that owns the element
    element: Array  # index into that rank's mesh
    ref: Array  # (n, rdim): r, s, t in [-1, 1]
    distance: Array  # from the point to the place found
    _plan: Any = field(default=None, init=False, repr=False, compare=False)  # reused between fields

    def __len__(self) -> int:
        return len(self.code)


COLUMNS = ("code", "rank", "element", "ref", "distance")


def blank(count: int, rdim: int, rank: int, xp: ArrayModule) -> Found:
    """Room for the results of a search on one rank."""
    code, element = xp.empty(count, np.int32), xp.empty(count, np.int32)
    return Found(code, xp.full(count, rank, np.int32), element, xp.empty((count, rdim)), xp.empty(count))
