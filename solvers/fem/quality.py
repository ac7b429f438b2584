"""How far a 2D mesh is from squares of a target size, in the target-matrix paradigm.

With A an element's Jacobian and W that of a square of the target area, T = A W^-1 and tau = det T. Then

    shape = |T|^2 / (2 tau) - 1,    size = (tau + 1 / tau) / 2 - 1.

Each is 0 at the target and grows without bound as an element folds. The measure is their weighted mean,
averaged over each reference element and summed over the elements.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from solvers.arrays import Floats
from solvers.fem.space import Space, derivatives, factorised
from solvers.mesh import Mesh
from solvers.mesh.basis import apply_tensor, derivative_matrix, gll_nodes, gll_weights, interpolation_matrix

# From points (n, 2), the logarithm of the target area of an element there (n,), and its gradient (n, 2).
Target: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]

SIZE_WEIGHT = 0.8
SMOOTHING = 0.5  # of the target, in element widths


class Quality:
    """The measure as a function of the distinct nodes, (n, 2)."""

    def __init__(self, space: Space, target: Target) -> None:
        self._space, self._target = space, target
        order = space.mesh.order
        count = 3 * order // 2 + 3  # Lobatto points, so that the barrier also guards edges and corners
        self._values, self._slopes = _basis(order, gll_nodes(count))
        self._weights = np.outer(gll_weights(count), gll_weights(count)) / 4
        self._signs = np.sign(np.linalg.det(space.jacobian[:, :1, :1]))  # elements may be left-handed

    def __call__(self, points: Floats, floor: Floats | float = 0.0) -> tuple[float, Floats]:
        """The measure and its gradient. Below `floor` a determinant only tends to 0: both stay finite."""
        nodes, values, slopes = self._space.spread(points), self._values, self._slopes
        along_r, along_s = values @ nodes @ slopes.T, slopes @ nodes @ values.T
        true = self._signs * _cross(along_r, along_s)
        det = np.where(true < floor, floor**2 / np.maximum(2 * floor - true, 1e-300), true)
        at = np.moveaxis(values @ nodes @ values.T, 1, -1)
        log_area, log_gradient = self._target(at.reshape(-1, 2))
        tau = 4 * det / np.exp(log_area.reshape(det.shape))
        shape = (along_r**2 + along_s**2).sum(axis=1) / (2 * det)
        of_shape, of_size = (1 - SIZE_WEIGHT) * self._weights, SIZE_WEIGHT * self._weights
        measure = (of_shape * (shape - 1) + of_size * ((tau + 1 / tau) / 2 - 1)).sum()

        by_log_tau = of_size * (tau - 1 / tau) / 2
        by_det = (by_log_tau - of_shape * shape) / det * (det / np.maximum(det, floor)) ** 2
        by_det, by_norm = (self._signs * by_det)[:, None], (of_shape / det)[:, None]
        by_r = by_norm * along_r + by_det * _turned(along_s)
        by_s = by_norm * along_s - by_det * _turned(along_r)
        by_place = -by_log_tau[:, None] * np.moveaxis(log_gradient.reshape(at.shape), -1, 1)
        gradient = values.T @ by_r @ slopes + (slopes.T @ by_s + values.T @ by_place) @ values
        return float(measure), np.stack([self._space.summed(gradient[:, axis]) for axis in (0, 1)], axis=1)

    def determinants(self, points: Floats, at: Floats | None = None) -> Floats:
        """[element][s][r], positive unless folded: on the grid of reference points `at`, or the measure's."""
        values, slopes = (self._values, self._slopes) if at is None else _basis(self._space.mesh.order, at)
        nodes = self._space.spread(points)
        return self._signs * _cross(values @ nodes @ slopes.T, slopes @ nodes @ values.T)

    def least_jacobian(self, points: Floats) -> float:
        """The least ratio of a determinant to its element's largest, sampled far finer than the measure."""
        det = self.determinants(points, gll_nodes(4 * len(self._values)))
        return float((det.min(axis=(1, 2)) / abs(det).max(axis=(1, 2))).min())

    def curvature(self, points: Floats) -> sparse.csr_array:
        """A positive stand-in for the measure's Hessian, the same for either coordinate."""
        jacobian = derivatives(self._space.spread(points))
        det, inverse = abs(np.linalg.det(jacobian))[..., None, None], np.linalg.inv(jacobian)
        shape = (jacobian**2).sum(axis=(-2, -1), keepdims=True) / (2 * det)
        stretch = SIZE_WEIGHT / 2 + (1 - SIZE_WEIGHT) * (shape - 1)
        tensor = (1 - SIZE_WEIGHT) * np.eye(2) / det + stretch * inverse @ inverse.mT
        return self._space.stiffness(tensor * self._space.weights[..., None, None] / 4)


def target_areas(space: Space, solution: Floats | None, ratio: float) -> Floats:
    """The logarithm of the target area at each distinct node, scaled so that the elements fill the domain.

    The density of elements rises linearly with the gradient of `solution`, [element][component][s][r] at
    the mesh's order, by `ratio` in all. With no solution it is the mesh's own.
    """
    areas = space.volumes.sum(axis=(1, 2), keepdims=True)
    mass = space.summed(space.volumes)
    smoother = factorised(sparse.diags_array(mass) + space.laplacian(SMOOTHING**2 * areas))

    def smoothed(values: Floats) -> Floats:
        return smoother.solve(space.summed(space.volumes * values))

    if solution is None:
        density = np.exp(-smoothed(np.log(areas)))
    else:
        slope = smoothed(np.linalg.norm(space.gradient(solution), axis=(-2, -1))).clip(min=0)
        rounding = 1e-9 * abs(solution).max() / np.sqrt(areas.min())  # the slope of a constant
        density = 1 + (ratio - 1) * slope / (slope.max() if slope.max() > rounding else np.inf)
    return np.log(mass @ density / space.mesh.count / density)


def l2_error(mesh: Mesh, field: Floats, exact: Callable[[Floats], Floats], samples: int) -> float:
    """Between [element][t][s][r] and a function of points (n, dim), by `samples` Gauss points a direction."""
    at, weights = legendre.leggauss(samples)
    matrix, total = interpolation_matrix(gll_nodes(mesh.order + 1), at), 0.0
    weights = np.prod(np.meshgrid(*[weights] * mesh.dim), axis=0)
    for rows in np.array_split(
        np.arange(mesh.count), min(mesh.count, mesh.count * weights.size // 2**18 + 1)
    ):
        slopes = np.moveaxis(derivatives(mesh.nodes[rows]), (-2, -1), (0, 1))
        nodes, values, slopes = (
            apply_tensor(matrix, a, mesh.dim) for a in (mesh.nodes[rows], field[rows], slopes)
        )
        error = values - exact(np.moveaxis(nodes, 1, -1).reshape(-1, mesh.dim)).reshape(values.shape)
        total += (weights * abs(np.linalg.det(np.moveaxis(slopes, (0, 1), (-2, -1)))) * error**2).sum()
    return float(np.sqrt(total))


def _basis(order: int, at: Floats) -> tuple[Floats, Floats]:
    values = interpolation_matrix(gll_nodes(order + 1), at)
    return values, values @ derivative_matrix(order + 1)


def _cross(a: Floats, b: Floats) -> Floats:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]


def _turned(vectors: Floats) -> Floats:
    return np.stack([vectors[:, 1], -vectors[:, 0]], axis=1)
