"""Shares elements out among the ranks by geometry, and remembers who got which."""

import numpy as np

from particles.backend import Backend
from particles.parallel.route import Route
from particles.parallel.team import Team
from solvers.arrays import Floats, Ints
from solvers.errors import InputError
from solvers.mesh import Mesh
from solvers.mesh.source import MeshSource

BATCH = 1024  # elements read at a time for their centres
ID_BITS, PLACE_BITS = 38, 24


def read_share(source: MeshSource, team: Team, host: Backend) -> Mesh:
    """This rank's compact share of the mesh, in order of id. No rank reads more than two shares. Collective."""
    block = team.block(source.element_count)
    ids = np.arange(block.start, block.stop)
    if team.size > 1:
        meshes = (source.mesh(ids[first : first + BATCH]) for first in range(0, max(len(ids), 1), BATCH))
        centers = np.concatenate([mesh.nodes.mean(axis=tuple(range(2, mesh.nodes.ndim))) for mesh in meshes])
        ids = np.sort(Route(team, host, bisect(centers, ids, team)).send(ids))
    return source.mesh(ids)


def bisect(centers: Floats, ids: Ints, team: Team) -> Ints:
    """A rank for each element, by recursive coordinate bisection. Nothing moves but counts. Collective."""
    part = np.zeros(len(ids), np.int32)  # the first rank of the range that the element is bound for
    width = np.zeros(team.size, np.int64)
    width[0] = team.size
    while width.max() > 1:
        bounds = np.full((2, team.size, centers.shape[1]), np.inf)
        np.minimum.at(bounds[0], part, centers)
        np.minimum.at(bounds[1], part, -centers)
        lower, negated = team.reduce(bounds, "min")
        extent = -negated - lower
        axis = extent.argmax(axis=1)[part]
        place = (centers[np.arange(len(ids)), axis] - lower[part, axis]) / extent[part, axis].clip(min=1e-300)
        key = np.rint(place * (2**PLACE_BITS - 1)).astype(np.int64) << ID_BITS | ids  # ids break ties
        left = (width + 1) // 2
        wanted = team.reduce(np.bincount(part, minlength=team.size)) * left // width.clip(min=1)
        cut = np.zeros(team.size, np.int64)  # grows to the largest with at most `wanted` keys below it
        for bit in reversed(range(ID_BITS + PLACE_BITS + 1)):
            trial = cut | 1 << bit
            below = team.reduce(np.bincount(part[key < trial[part]], minlength=team.size))
            cut = np.where(below <= wanted, trial, cut)
        part += np.where(key < cut[part], 0, left[part]).astype(np.int32)
        split = np.flatnonzero(width > 1)
        width[split + left[split]], width[split] = width[split] - left[split], left[split]
    return part


class Directory:
    """From a global id to the element's rank and index. Each rank keeps one block of ids. Collective."""

    def __init__(self, ids: Ints, team: Team, host: Backend) -> None:
        self._team, self._host = team, host
        self._count = team.total(len(ids))
        self.block = team.block(self._count)
        problem = InputError(
            "a mesh's ids must number the elements of all ranks from 0, without gaps or repeats"
        )
        if ((ids < 0) | (ids >= self._count)).any():
            raise problem
        self._route = self._to_keepers(ids)
        kept = self._route.send(ids)
        self._order = np.argsort(kept)
        if not np.array_equal(kept[self._order], np.arange(self.block.start, self.block.stop)):
            raise problem
        self.rank = self._route.sources()[self._order]
        self.element = self.collect(np.arange(len(ids), dtype=np.int32))

    def collect(self, rows: np.ndarray) -> np.ndarray:
        """Takes a row for each of this rank's elements; gives the row of each id in its block."""
        return self._route.send(rows)[self._order]

    def locate(self, ids: Ints) -> tuple[Ints, Ints]:
        route = self._to_keepers(ids)
        place = route.send(ids) - self.block.start
        return route.ask(self.rank[place]), route.ask(self.element[place])

    def _to_keepers(self, ids: Ints) -> Route:
        size = max(1, -(-self._count // self._team.size))
        return Route(self._team, self._host, (ids // size).astype(np.int32))
