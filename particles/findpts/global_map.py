"""The map from a point to the ranks that may hold it. Cell c of its grid is kept by rank c % size."""

import numpy as np

from particles.findpts.geometry import Geometry
from particles.findpts.grid import cover
from particles.parallel.route import Route
from particles.parallel.team import Team
from solvers.arrays import Floats, Ints

CELLS_ACROSS = 0.7


class GlobalMap:
    """Works on the host. Building it and asking it are collective."""

    def __init__(self, geometry: Geometry, team: Team) -> None:
        self._team, self._host = team, geometry.backend.host
        covered = cover(geometry, team, CELLS_ACROSS)
        self._grid = covered.grid
        mine = np.unique(covered.cell)
        route = self._to_keepers(mine)
        cells = route.send(mine)
        order = np.argsort(cells, kind="stable")
        self._cells, self._ranks = cells[order], route.sources()[order]

    def candidates(self, points: Floats) -> tuple[Ints, Ints]:
        """Pairs of a point's index and a rank with a box in that point's cell."""
        cell = self._grid.cell_of(points)
        asking = self._to_keepers(cell)
        asked, index = asking.send(cell), asking.send(np.arange(len(points)))
        first, last = (np.searchsorted(self._cells, asked, side) for side in ("left", "right"))
        counts = last - first
        question = np.repeat(np.arange(len(asked)), counts)
        entry = np.arange(len(question)) + (first - np.cumsum(counts) + counts)[question]
        answering = Route(self._team, self._host, asking.sources()[question])
        return answering.send(index[question]), answering.send(self._ranks[entry])

    def _to_keepers(self, cell: Ints) -> Route:
        return Route(self._team, self._host, np.where(cell < 0, -1, cell % self._team.size).astype(np.int32))
