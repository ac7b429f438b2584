"""Search among one rank's elements. Nothing here is collective; arrays are the backend's."""

from functools import cached_property

import numpy as np

from particles.backend.module import Struct
from particles.findpts.found import Found, blank
from particles.findpts.geometry import Geometry
from particles.findpts.grid import cover
from particles.findpts.hierarchy import build_hierarchy
from particles.parallel.team import Team
from solvers.arrays import Array

CELLS_ACROSS = 1.7  # along an element: more shortens the lists, but they no longer stay in cache
NEWTON_GRAIN = 256
CACHED_ELEMENTS = 4096  # the boxes of more do not stay in cache, so points are first grouped by place
BANDS = 1024


class LocalSearch:
    def __init__(self, geometry: Geometry, rank: int) -> None:
        self.geometry, self.rank, self.backend = geometry, rank, geometry.backend
        self.kernels = geometry.kernels(self.backend)
        covered = cover(geometry, Team(), CELLS_ACROSS)
        cells, upload = covered.grid.cells, self.backend.upload
        order, start = self.backend.host.group(covered.cell.astype(np.int32), int(cells.prod()))
        self._band_shift = (int(cells.prod()) // BANDS).bit_length()
        self.grid = self.kernels.struct(
            "Grid",
            edges=[upload(edges) for edges in covered.grid.edges],
            start=upload(start),
            members=upload(self.backend.host.take(covered.element, order)),
            cells=np.resize(cells, 4),
        )

    def find(self, points: Array, hint: Found | None = None, iterations: Array = None) -> Found:
        """Codes include CONTESTED. `iterations`, if given, gets each point's Newton iterations."""
        geometry, xp = self.geometry, self.backend.xp
        found, results = self._results(len(points), iterations)
        hinted = order = cell = None
        if hint is not None:
            hinted = xp.where(hint.rank == self.rank, hint.element, np.int32(-1))
            found.ref[...] = hint.ref
        first = xp.empty(len(points), np.int32)
        if hint is None and min(geometry.mesh.count, len(points)) > CACHED_ELEMENTS:
            cell = xp.empty(len(points), np.int32)
            self.kernels.find_cells(len(points), self.grid, points, self._band_shift, cell, first)
            order, _ = self.backend.group(first, BANDS)
        self.kernels.nominate(
            len(points), geometry.struct, self.grid, points, order, cell, hinted, results, first
        )
        order, start = self.backend.group(first, geometry.mesh.count)
        unsettled = int(start[-2])
        self.kernels.resolve(
            unsettled, geometry.struct, self.grid, points, order, first, results, grain=NEWTON_GRAIN
        )
        return found

    def closest(self, points: Array, radius: Array) -> Found:
        """The closest point of this rank's elements; may be NOT_FOUND where that is beyond `radius`."""
        found, results = self._results(len(points), None)
        tree, members = self._hierarchy
        self.kernels.find_closest(
            len(points), self.geometry.struct, tree, members, len(members), points, radius, results, grain=64
        )
        return found

    @cached_property
    def _hierarchy(self) -> tuple[Array, Array]:
        tree, members = build_hierarchy(self.geometry.boxes)
        return self.backend.upload(tree.reshape(len(tree), -1).view(np.uint64)), self.backend.upload(members)

    def _results(self, count: int, iterations: Array) -> tuple[Found, Struct]:
        found = blank(count, self.geometry.mesh.rdim, self.rank, self.backend.xp)
        members = {**vars(found), **vars(self.geometry.tolerance), "iterations": iterations}
        return found, self.kernels.struct("Results", **members)
