"""From amounts at particles to a continuous field per volume, whose integral is their sum."""

from dataclasses import dataclass

import numpy as np

from particles.coupling.assembly import Assembly, node_volumes
from particles.coupling.gaussian import Gaussian
from particles.findpts.engine import Engine
from particles.tracking.boundaries import Walls
from solvers.arrays import Array


@dataclass(frozen=True)
class Places:
    """Columns of the backend. A row whose element is negative is passed over."""

    x: Array
    owner: Array
    element: Array
    ref: Array


class Spreader:
    """Fields are [element][component][t][s][r] on the backend, at the mesh's order. All is collective."""

    def __init__(self, engine: Engine, walls: Walls, width: float) -> None:
        self._engine, self._backend = engine, engine.backend
        self._assembly = Assembly(engine, walls.topology, walls.has_rotations)
        volumes = node_volumes(engine.mesh)
        self._gaussian = Gaussian(engine, walls.topology, volumes, width) if width else None
        self._inverse_volumes = 1 / self._assembly.sum(self._backend.upload(volumes.copy()))

    def shares(self, places: Places, amounts: Array, vector: bool = False) -> Array:
        """What each element's own copy of a node gets of `amounts`, which is (n, components)."""
        engine, backend, order = self._engine, self._backend, self._engine.mesh.order
        if self._gaussian is None:
            return engine.spread(amounts, places.element, places.ref, order, places.owner)
        rows = backend.xp.flatnonzero(places.element >= 0).astype(np.int32)
        x, values = (backend.download(backend.take(column, rows)) for column in (places.x, amounts))
        shares, missed = self._gaussian.spread(x, values, vector)
        if engine.team.total(int(missed.sum())):  # the Gaussian is too narrow for the nodes around these
            rows = backend.upload(backend.download(rows)[missed])
            columns = (amounts, places.element, places.ref, places.owner)
            amounts, element, ref, owner = (backend.take(column, rows) for column in columns)
            shares += engine.spread(amounts, element, ref, order, owner)
        return shares

    def per_volume(self, shares: Array, vector: bool = False) -> Array:
        """In place."""
        field = self._assembly.sum(shares, vector)
        field *= self._inverse_volumes
        return field

    def density(self, places: Places, amounts: Array) -> Array:
        """[element][t][s][r], of one number a particle."""
        field = self.per_volume(self.shares(places, amounts.reshape(len(amounts), 1)))
        return field.reshape(len(field), *field.shape[2:])
