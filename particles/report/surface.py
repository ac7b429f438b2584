"""Faces of the boundary, cut into cells whose areas are those of the true curved faces."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import leggauss

from particles.output.boundary import ACTIONS, Boundary
from solvers.arrays import Bools, Floats
from solvers.mesh import Mesh
from solvers.mesh.basis import apply_along, derivative_matrix, gll_nodes, interpolation_matrix

POINTS_AT_ONCE = 100_000  # of quadrature


@dataclass(frozen=True)
class Cells:
    """In the order [face][b][a]."""

    corners: Floats  # [cell][corner][coordinate], going round
    area: Floats  # a length in 2D, unless the faces are turned about the axis
    normal: Floats  # outward

    @property
    def centre(self) -> Floats:
        return self.corners.mean(axis=1)

    def half_width(self, axis: int) -> Floats:
        """Of an even spread along an axis that has the cell's variance."""
        return np.sqrt(self.corners[..., axis].var(axis=1))


@dataclass(frozen=True)
class Surface(Boundary):
    axisymmetric: bool = False  # about x

    def __len__(self) -> int:
        return len(self.points)

    @property
    def dim(self) -> int:
        return self.points.shape[-1]

    @property
    def order(self) -> int:
        return self.points.shape[1] - 1

    def does(self, *actions: str) -> Bools:
        return np.isin(self.action, [ACTIONS.index(action) for action in actions])

    def part(self, faces: Bools) -> "Surface":
        return replace(self, points=self.points[faces], tag=self.tag[faces], action=self.action[faces])

    def mesh(self) -> Mesh:
        """Its reference coordinates are a and b."""
        return Mesh(np.moveaxis(self._at(gll_nodes(self.order + 1)), -1, 1))

    def cuts_within(self, cells: int, most: int) -> int:
        """The largest power of two, up to `most`, that cuts each side of a face into about so many in all."""
        fitting = (cells / max(1, len(self))) ** (1 / (self.dim - 1))
        return int(2 ** np.floor(np.log2(np.clip(fitting, 1, most))))

    def cell_points(self, cuts: int, order: int) -> Floats:
        """Each cell as a face of that order."""
        steps = (np.arange(cuts)[:, None] + np.linspace(0, 1, order + 1)).ravel()
        return self._by_cell(self._at(2 * steps / cuts - 1), cuts)

    def cells(self, cuts: int) -> Cells:
        corners = self.cell_points(cuts, 1).reshape(-1, 2 ** (self.dim - 1), self.dim)
        corners = corners[:, [0, 1, 3, 2]] if self.dim == 3 else corners
        blocks = [*self._integrals(cuts), (np.zeros(0), np.zeros((0, self.dim)))]
        area, normal = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
        return Cells(corners, area, normal / np.linalg.norm(normal, axis=1, keepdims=True).clip(min=1e-300))

    def _integrals(self, cuts: int) -> Iterator[tuple[Floats, Floats]]:
        """Each cell's area and summed normal, by Gauss quadrature, for some faces at a time."""
        nodes, weights = leggauss(2 + self.order // cuts)
        at = ((2 * np.arange(cuts)[:, None] + 1 + nodes) / cuts - 1).ravel()
        weights = (np.outer(weights, weights) / cuts**2 if self.dim == 3 else weights / cuts).ravel()
        step = max(1, POINTS_AT_ONCE // len(at) ** (self.dim - 1))
        for first in range(0, len(self), step):
            block = replace(self, points=self.points[first : first + step])
            along = block._at(at, 0)
            normal = np.cross(along, block._at(at, 1)) if self.dim == 3 else along[..., ::-1] * [1, -1]
            normal = self._by_cell(normal, cuts).reshape(-1, len(weights), self.dim)
            area = np.linalg.norm(normal, axis=2)
            if self.axisymmetric:
                area *= 2 * np.pi * abs(block._at(at)[..., 1]).reshape(area.shape)
            yield area @ weights, weights @ normal

    def _at(self, at: Floats, derivative: int | None = None) -> Floats:
        """Like `points`, at these reference coordinates; or the tangents along a (0) or b (1) there."""
        nodes = gll_nodes(self.order + 1)
        to_nodes = interpolation_matrix(np.linspace(-1, 1, self.order + 1), nodes)
        value = interpolation_matrix(nodes, at)
        slope = value @ derivative_matrix(len(nodes))
        values = np.moveaxis(self.points, -1, 1)
        for axis in range(self.dim - 1):
            values = apply_along((slope if axis == derivative else value) @ to_nodes, values, axis)
        return np.moveaxis(values, 1, -1)

    def _by_cell(self, values: Floats, cuts: int) -> Floats:
        side = values.shape[1] // cuts
        if self.dim == 2:
            return values.reshape(-1, side, 2)
        return values.reshape(-1, cuts, side, cuts, side, 3).swapaxes(2, 3).reshape(-1, side, side, 3)


def section(cells: Cells, axis: int, offset: float) -> Floats:
    """[segment][end][coordinate]: where a plane across an axis cuts cells in 3D."""
    triangles = cells.corners[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3, 3)
    above = triangles[..., axis] > offset
    crossed = above != np.roll(above, -1, axis=1)  # two edges of a triangle, or none
    start, end = triangles[crossed], np.roll(triangles, -1, axis=1)[crossed]
    share = (offset - start[:, axis]) / (end - start)[:, axis]
    return (start + share[:, None] * (end - start)).reshape(-1, 2, 3)


def amount_below(planes: Floats, centre: Floats, half: Floats, amount: Floats) -> Floats:
    """Below each of some ascending planes, of amounts that are spread evenly over centre ± half."""
    half = np.maximum(
        half, 1e-7 * np.ptp(planes)
    )  # a ramp must not be so steep that its sums lose all digits
    origin, below = planes[0], np.zeros(len(planes))
    # It is a sum of ramps, which begin and level off at the ends of each spread.
    for sign in (1, -1):
        end, rate = centre - sign * half - origin, sign * amount / (2 * half)
        passed = np.searchsorted(planes - origin, end)
        rates, offsets = (np.bincount(passed, w, len(planes) + 1).cumsum()[:-1] for w in (rate, rate * end))
        below += rates * (planes - origin) - offsets
    return below
