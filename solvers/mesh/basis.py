"""Lagrange polynomials on the Gauss-Lobatto-Legendre (GLL) nodes of [-1, 1]. `n` counts nodes: order + 1."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from solvers.arrays import Floats

MAX_ORDER = 15


@cache
def gll_nodes(n: int) -> Floats:
    """The ends of the interval and the roots of the derivative of the Legendre polynomial of order n - 1."""
    x = -np.cos(np.pi * np.arange(n) / (n - 1))
    for _ in range(30):  # Newton's method on (1 - x^2) P'(x), written with the three-term recurrence
        p = legendre.legvander(x, n - 1)
        x = x - (x * p[:, -1] - p[:, -2]) / (n * p[:, -1])
    x = (x - x[::-1]) / 2
    x.flags.writeable = False
    return x


def gll_weights(n: int) -> Floats:
    """Quadrature weights, exact for polynomials of order 2n - 3."""
    return 2 / (n * (n - 1) * legendre.legvander(gll_nodes(n), n - 1)[:, -1] ** 2)


def barycentric_weights(nodes: Floats) -> Floats:
    """w such that the i-th Lagrange polynomial is w[i] times the product of (x - nodes[j]) over j != i."""
    return 1 / (nodes[:, None] - nodes + np.eye(len(nodes))).prod(axis=1)


def interpolation_matrix(nodes: Floats, points: ArrayLike) -> Floats:
    """(points, nodes): takes values at `nodes` to their interpolant's values at `points`."""
    gaps = np.asarray(points, float).reshape(-1, 1, 1) - nodes
    return np.where(np.eye(len(nodes), dtype=bool), 1.0, gaps).prod(axis=2) * barycentric_weights(nodes)


def derivative_matrix(n: int) -> Floats:
    """(n, n): takes values at the GLL nodes to their interpolant's derivative there."""
    x = gll_nodes(n)
    w = barycentric_weights(x)
    matrix = w / w[:, None] / (x[:, None] - x + np.eye(n))
    return matrix - np.diag(matrix.sum(axis=1))


def apply_along(matrix: Floats, values: Floats, axis: int) -> Floats:
    """Apply a one-dimensional operator along reference axis 0 (r), 1 (s) or 2 (t) of [...][t][s][r]."""
    return np.moveaxis(np.tensordot(values, matrix, ([-1 - axis], [1])), -1, -1 - axis)


def apply_tensor(matrix: Floats, values: Floats, rdim: int) -> Floats:
    """Apply a one-dimensional operator along each of the last `rdim` axes."""
    for axis in range(rdim):
        values = apply_along(matrix, values, axis)
    return np.ascontiguousarray(values)


def tensor_points(points: ArrayLike, rdim: int) -> Floats:
    """(len(points) ** rdim, rdim): the product grid as (r, s, t) rows, r varying fastest."""
    grids = np.meshgrid(*[np.asarray(points, float)] * rdim, indexing="ij")
    return np.stack([grid.ravel() for grid in reversed(grids)], axis=1) if rdim else np.zeros((1, 0))
