"""Tells whether values on a mesh have changed, however its elements are shared among ranks.

It is a weighted sum and no hash, because another machine may round the same data differently.
Checkpoints store it, so the weights are part of their format.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from solvers.arrays import Floats, Ints

_GOLDEN = (math.sqrt(5) - 1) / 2


def fingerprint(ids: Ints, values: np.ndarray) -> Floats:
    """The sum and its scale, from [element][...]. Those of the shares of a mesh add up to the whole's."""
    size = math.prod(values.shape[1:])
    sums = np.einsum("en,n->e", values.reshape(len(ids), size), _weights(np.arange(size))) * _weights(ids)
    return np.array([sums.sum(), abs(sums).sum()])


def alike(first: ArrayLike, second: ArrayLike) -> bool:
    return bool(np.allclose(first, second, rtol=0, atol=1e-11 * np.asarray(first)[1]))


def _weights(numbers: Ints) -> Floats:
    """All different, and without the symmetries of a mesh, which would let changes cancel."""
    return 1 + (numbers * _GOLDEN % 1) ** 3
