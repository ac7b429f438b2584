"""Values stored at other nodes than ours: equispaced, Gauss, or GLL of another order."""

from functools import cache
from typing import Literal, TypeAlias

import numpy as np
from numpy.polynomial import legendre

from solvers.arrays import Floats, aligned_empty
from solvers.mesh.basis import MAX_ORDER, apply_tensor, gll_nodes, interpolation_matrix

Spacing: TypeAlias = Literal["gll", "equispaced", "gauss"]

_NOISE_LIMIT = 1e-4


def detect_spacing(coordinates: Floats) -> Spacing:
    """Whether [element][coordinate][t][s][r] lies at equispaced or GLL nodes.

    Arc length along an edge is a smooth function of the true reference coordinate, even where the edge is
    bent or graded. So each edge votes for the spacing in which a parabola fits its arc length better.
    """
    n, dim = coordinates.shape[-1], coordinates.shape[1]
    if n < 4:
        return "gll"  # the two coincide
    edges = np.concatenate([np.moveaxis(coordinates, -1 - axis, -1) for axis in range(dim)])
    edges = edges[(slice(None), slice(None), *[slice(None, None, n - 1)] * (dim - 1))]
    lengths = np.hypot.reduce(np.diff(edges / max(np.abs(edges).max(), 1e-300)), axis=1).reshape(-1, n - 1)
    arcs = np.cumsum(np.pad(lengths, ((0, 0), (1, 0))), axis=1)

    def misfit(nodes: Floats) -> Floats:
        parabolas = legendre.legvander(nodes, 2)
        return np.abs(arcs - arcs @ parabolas @ np.linalg.pinv(parabolas)).max(axis=1)

    votes = misfit(np.linspace(-1, 1, n)) < misfit(gll_nodes(n)) / 2
    return "equispaced" if votes.mean() > 0.5 else "gll"


@cache
def to_gll(spacing: Spacing, n: int, dim: int, epsilon: float) -> Floats:
    """The matrix that takes `n` stored values along one direction to GLL nodes.

    Interpolation from many equispaced nodes magnifies rounding errors, of relative size `epsilon`, without
    bound. Where they would pass the noise limit, a least-squares fit of lower order takes its place.
    """
    if spacing == "gll":
        return np.eye(n)
    if spacing == "gauss":
        return interpolation_matrix(legendre.leggauss(n)[0], gll_nodes(max(n, 2)))
    for order in range(min(n - 1, MAX_ORDER), 0, -1):
        fit = np.linalg.pinv(legendre.legvander(np.linspace(-1, 1, n), order))
        matrix = legendre.legvander(gll_nodes(order + 1), order) @ fit
        matrix[[0, -1]] = np.eye(n)[[0, -1]]  # faces depend on face values alone, so neighbours still meet
        if np.linalg.norm(matrix, axis=1).max() ** dim * epsilon <= _NOISE_LIMIT:
            break
    return matrix


def resample(values: np.ndarray, n: int, matrix: Floats | None = None) -> np.ndarray:
    """[element][component][t][s][r] on `n` GLL nodes. `matrix` takes the values to GLL nodes first."""
    stored, rdim = values.shape[-1], values.ndim - 2
    matrix = np.eye(stored) if matrix is None else matrix
    if n == stored and np.array_equal(matrix, np.eye(n)):
        return values
    matrix = interpolation_matrix(gll_nodes(len(matrix)), gll_nodes(n)) @ matrix
    result = aligned_empty((*values.shape[:2], *[n] * rdim), values.dtype)
    for start in range(0, len(values), 256):
        result[start : start + 256] = apply_tensor(matrix, values[start : start + 256], rdim)
    return result
