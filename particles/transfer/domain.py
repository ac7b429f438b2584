"""A locator that also knows what counts as inside its mesh, and where that mesh ends."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from particles.findpts.engine import Engine
from particles.findpts.found import INTERIOR, Found
from particles.findpts.locator import Locator
from particles.findpts.topology import NONCONFORMING, Topology
from solvers.arrays import Bools, Floats
from solvers.errors import InputError
from solvers.files.spacing import resample
from solvers.mesh import Mesh
from solvers.mesh.source import MeshSource

if TYPE_CHECKING:
    from solvers.fem.space import Space


class Domain(Locator):
    """Refuses tangled elements, calling the mesh `name`. Arrays are on the host; every call is collective."""

    def __init__(
        self, mesh: Mesh, name: object, backend: str = "auto", threads: int | None = None, comm: Any = None
    ) -> None:
        super().__init__(mesh, comm, backend, threads)
        self.name = str(name)
        self.engine.require_untangled(self.name)

    @property
    def engine(self) -> Engine:
        return self._engine

    @cached_property
    def rounding(self) -> Floats:
        """For each element, how far the precision of its file may have moved it."""
        return self.engine.geometry.elements["crack"] + self.mesh.rounding

    @cached_property
    def rim(self) -> Engine:
        """Searches the boundary."""
        return Engine(self.boundary(), self.engine.team, self.engine.backend)

    def holds(self, found: Found, slack: Floats | float = 0.0) -> Bools:
        """Which points are in the mesh, or out by no more than its rounding and their own `slack`."""
        route = self.engine.host_route(np.where(found.element < 0, self.engine.team.rank, found.rank))
        crack = route.ask(np.append(self.rounding, 0)[route.send(found.element)])
        return (found.code == INTERIOR) | (found.distance <= crack + slack)

    def nearest_on_rim(self, points: Floats) -> Found:
        return self.rim.to_host(self.rim.closest(self.rim.backend.upload(np.ascontiguousarray(points))))

    def space(self) -> "Space":
        """The continuous functions on a mesh that is all on this rank."""
        from solvers.fem.space import Space

        if self.mesh.rdim != self.mesh.dim:
            raise InputError(f"{self.name}: is a surface, {self.mesh}; give a mesh that fills its space")
        topology = Topology(self.engine, np.zeros(self.mesh.tags.index.shape, bool))
        topology.join_nonconforming()
        if len(hanging := np.flatnonzero(topology.links["element"] == NONCONFORMING)):
            raise InputError(
                f"{self.name}: element {hanging[0] // topology.faces + 1} (counting from 1) meets its "
                "neighbours at hanging nodes; give a conforming mesh"
            )
        return Space(self.mesh, topology.boundary())


def whole_mesh(source: MeshSource, order: int | None = None) -> Mesh:
    """Every element, perhaps at another order."""
    mesh = source.mesh(np.arange(source.element_count))
    if order in (None, mesh.order):
        return mesh
    nodes = resample(mesh.nodes, (order or mesh.order) + 1)
    # Cracks from single precision outlive resampling, and a file shows them only by its precision.
    resampled = Mesh(
        nodes.astype(np.float32) if mesh.epsilon > 1e-10 else nodes, ids=mesh.ids, tags=mesh.tags
    )
    resampled.epsilon, resampled.rounding = max(mesh.epsilon, resampled.epsilon), mesh.rounding
    return resampled


def welded(mesh: Mesh) -> Mesh:
    """Closes the cracks of a .re2 or .rea. Written in double precision, they would be taken for walls."""
    from solvers.fem.space import numbered

    numbers, points = numbered(mesh)
    closed = Mesh(np.moveaxis(points[numbers], -1, 1), ids=mesh.ids, tags=mesh.tags)
    closed.epsilon = mesh.epsilon
    return closed
