"""Working through a field a few elements at a time."""

import math

import numpy as np

from solvers.arrays import ArrayModule


def blocks(shape: tuple[int, ...], xp: ArrayModule) -> list[slice]:
    """Slices of the first axis whose temporaries fit a CPU's cache, or a small part of a GPU."""
    step = max(1, (2**14 if xp is np else 2**22) // math.prod(shape[1:]))
    return [slice(start, start + step) for start in range(0, shape[0], step)]
