"""The Cartesian grid behind the local and the global map.

Its lines are spaced by the density of elements rather than evenly, so that a graded mesh still has short
lists, and it is coarsened until the lists together are a fixed multiple of the element count.
"""

import math
from dataclasses import dataclass

import numpy as np

from particles.findpts.geometry import Geometry
from particles.parallel.team import Team
from solvers.arrays import Floats, Ints

SAMPLE = 4096  # boxes that the spacing is worked out from
ENTRIES_AN_ELEMENT = 48


@dataclass(frozen=True)
class Grid:
    edges: list[Floats]  # along each coordinate

    @property
    def cells(self) -> Ints:
        return np.array([len(edges) - 1 for edges in self.edges], np.int64)

    def indices(self, points: Floats) -> Ints:
        """(n, dim): the place of each point's cell along each coordinate, held to the grid."""
        places = [np.searchsorted(e[1:-1], x, "right") for e, x in zip(self.edges, points.T, strict=True)]
        return np.stack(places, axis=1).astype(np.int64, copy=False)

    def cell_of(self, points: Floats) -> Ints:
        """Cell numbers, x varying fastest, or -1 outside the grid."""
        lower, upper = np.array([(edges[0], edges[-1]) for edges in self.edges]).T
        strides = np.cumprod([1, *self.cells[:-1]])
        return np.where(
            ((lower <= points) & (points <= upper)).all(axis=1), self.indices(points) @ strides, -1
        )


@dataclass(frozen=True)
class Cover:
    """Which cells each element's box touches, as parallel lists in order of element."""

    grid: Grid
    cell: Ints
    element: Ints


def cover(geometry: Geometry, team: Team, cells_across: float) -> Cover:
    """One grid for the whole team, with about `cells_across` cells along a typical element. Collective."""
    boxes, dim = geometry.boxes, geometry.mesh.dim
    total = team.total(len(boxes))
    lower = team.reduce(boxes[:, 0].min(axis=0, initial=np.inf), "min")
    upper = team.reduce(boxes[:, 1].max(axis=0, initial=-np.inf), "max")
    share = min(len(boxes), -(-len(boxes) * SAMPLE // max(total, 1)))
    sample = team.gather(boxes[np.random.default_rng(0).choice(len(boxes), share, replace=False)])
    densities = [_Density(sample[:, :, c]) for c in range(dim)] if total else []
    while True:
        edges = [d.edges(cells_across, lower[c], upper[c], total) for c, d in enumerate(densities)]
        grid = Grid(edges or [np.zeros(2)] * dim)
        lowest, highest = grid.indices(boxes[:, 0]), grid.indices(boxes[:, 1])
        counts = (highest - lowest + 1).prod(axis=1, dtype=float)
        size = max(float(team.reduce(counts.sum())), math.prod(map(float, grid.cells)))
        if size <= ENTRIES_AN_ELEMENT * max(total, 1):
            break
        cells_across *= min(0.9, (ENTRIES_AN_ELEMENT * total / size) ** (1 / dim))
    spans = counts.astype(np.int64)
    cell = np.empty(spans.sum(), np.int64)
    kernels = geometry.kernels(geometry.backend.host)
    kernels.list_cells(len(boxes), lowest, highest, grid.cells, np.cumsum(spans) - spans, cell)
    return Cover(grid, cell, np.repeat(np.arange(len(boxes), dtype=np.int32), spans))


class _Density:
    """The share of elements below each value of one coordinate, each spread evenly over its interval."""

    def __init__(self, intervals: Floats) -> None:
        rate = 1 / np.maximum(intervals[:, 1] - intervals[:, 0], 1e-12 * np.ptp(intervals) + 1e-300)
        order = np.argsort(intervals.ravel())
        self.x = intervals.ravel()[order]
        slope = np.cumsum(np.stack([rate, -rate], axis=1).ravel()[order])[:-1].clip(min=0)
        below = np.concatenate([[0], np.cumsum(slope * np.diff(self.x))])
        self.share = below / (below[-1] or 1)
        self.typical = float(np.diff(np.interp(intervals, self.x, self.share)).mean()) or 1.0

    def edges(self, cells_across: float, lower: float, upper: float, elements: int) -> Floats:
        count = int(np.clip(round(cells_across / self.typical), 1, 4 * elements))
        inner = np.interp(np.arange(1, count) / count, self.share, self.x)
        return np.concatenate([[lower], np.maximum.accumulate(inner), [upper]])
