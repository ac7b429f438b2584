"""Spreads what particles carry by a Gaussian, scaled for each so that the mesh's quadrature gets all of it."""

from dataclasses import dataclass

import numpy as np

from particles.coupling.images import Images, inside
from particles.findpts.engine import Engine
from particles.findpts.topology import Topology
from solvers.arrays import Array, Bools, Floats, Ints

REACH = 5  # standard deviations, where it has fallen to 4e-6
CELLS_A_REACH = 2  # smaller cells skip more of the nodes that are out of reach, in shorter runs


@dataclass(frozen=True)
class _Copies:
    """The particles and their periodic images, once for each rank that has nodes within reach."""

    particle: Ints
    x: Floats
    rank: Ints
    turned: list[tuple[slice, Floats]]  # rows, and their rotation


class Gaussian:
    """All is collective. Copies are made on the host, and sums are taken on the backend."""

    def __init__(self, engine: Engine, topology: Topology, volumes: Floats, width: float) -> None:
        self._engine, self._backend, mesh = engine, engine.backend, engine.mesh
        self._kernels = engine.backend.module("coupling/kernels/nodes.cpp", DIM=mesh.dim)
        reach, nodes = REACH * width, mesh.points()
        self._images = Images(engine, topology, reach)
        box = np.array([nodes.min(axis=0, initial=np.inf), nodes.max(axis=0, initial=-np.inf)])
        self._boxes = engine.team.gather((box + np.array([[-reach], [reach]]))[None])

        extent, size = (box[1] - box[0]).clip(min=0), reach / CELLS_A_REACH
        while np.prod(extent // size + 1) > max(len(nodes), 1):
            size *= 1.25
        count = np.append(extent // size + 1, 1)[:3].astype(np.int64)
        self._cell_count = int(count.prod())
        self._cells = self._kernels.struct(
            "Cells", lower=box[0], size=size, width=width, reach=reach, count=count
        )
        self._nodes, self._volumes = self._backend.upload(nodes), self._backend.upload(volumes)
        self._numbers = self._backend.upload(np.arange(len(nodes)))
        self._sorted_nodes = self._sorted(self._nodes, self._volumes.reshape(len(nodes), 1))

    def spread(self, x: Floats, amounts: Floats, vector: bool) -> tuple[Array, Bools]:
        """Each node's share [element][component][t][s][r] of `amounts` (n, components), before copies are summed.

        Also which particles were left out, for having no node within reach.
        """
        backend, copies = self._backend, self._copies(x)
        route = self._engine.route(backend.upload(copies.rank))
        arrived = route.send(backend.upload(copies.x))
        parts = backend.download(route.ask(self._sums(self._sorted_nodes, arrived)))
        whole = np.bincount(copies.particle, parts[:, 0], len(x))
        missed = whole == 0
        scaled = (amounts / np.where(missed, np.inf, whole)[:, None])[copies.particle]
        for rows, rotation in copies.turned if vector else ():
            scaled[rows] = scaled[rows] @ rotation.T
        sums = self._sums(self._sorted(arrived, route.send(backend.upload(scaled))), self._nodes)
        count, _, *shape = self._volumes.shape
        field = backend.xp.empty((count, amounts.shape[1], *shape))
        self._kernels.put_nodes(len(sums), field, amounts.shape[1], int(np.prod(shape)), self._numbers, sums)
        field *= self._volumes
        return field, missed

    def _copies(self, x: Floats) -> _Copies:
        particle, places, ranks = [np.zeros(0, np.int64)], [x[:0]], [np.zeros(0, np.int32)]
        turned, count = [], 0
        for index, points, rotation in self._images.of(x):
            lower, upper = points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)
            first = count
            for rank in np.flatnonzero(
                ((self._boxes[:, 0] <= upper) & (lower <= self._boxes[:, 1])).all(axis=1)
            ):
                near = inside(points, self._boxes[rank])
                particle.append(index[near])
                places.append(points[near])
                ranks.append(np.full(len(places[-1]), rank, np.int32))
                count += len(places[-1])
            if (rotation != np.eye(len(rotation))).any():
                turned.append((slice(first, count), rotation))
        return _Copies(np.concatenate(particle), np.concatenate(places), np.concatenate(ranks), turned)

    def _sorted(self, points: Array, values: Array) -> tuple[Array, Array, Array]:
        """Where each cell starts, and the points and their values in the order of the cells."""
        backend = self._backend
        keys = backend.xp.empty(len(points), np.int32)
        self._kernels.cell_keys(len(points), self._cells, points, keys)
        order, start = backend.group(keys, self._cell_count)
        return start, backend.take(points, order), backend.take(values, order)

    def _sums(self, sources: tuple[Array, Array, Array], targets: Array) -> Array:
        components = sources[2].shape[1]
        sums = self._backend.xp.empty((len(targets), components))
        self._kernels.gaussian_sums(len(targets), self._cells, *sources, components, targets, sums, grain=64)
        return sums
