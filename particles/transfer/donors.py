"""Several meshes that cover one domain, and which of them answers for each point."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from particles.findpts.found import COLUMNS, Found
from particles.findpts.inputs import on_device
from particles.transfer.domain import Domain
from solvers.arrays import Floats, Ints
from solvers.errors import InputError
from solvers.mesh import Mesh


@dataclass(frozen=True)
class Donors:
    """For each of n points, the mesh in which it lies deepest."""

    mesh: Ints  # index of that mesh; -1 if none holds the point
    depth: Floats  # distance to that mesh's boundary; NaN if none holds the point
    found: list[Found] = field(repr=False)  # for each mesh, of the points where `mesh` names it


class Overlap:
    """Finds points among overlapping volume meshes. Arrays are NumPy's on every backend.

    With `comm`, each rank gives its own share of every mesh and its own points, and every call is collective.
    """

    def __init__(
        self, meshes: Sequence[Mesh], comm: Any = None, backend: str = "auto", threads: int | None = None
    ) -> None:
        if not isinstance(meshes, Sequence) or not meshes:
            raise InputError("Overlap takes a list of meshes, such as [Mesh(a), Mesh(b)]")
        self._domains = [Domain(mesh, f"mesh {i}", backend, threads, comm) for i, mesh in enumerate(meshes)]
        for index, mesh in enumerate(meshes):
            if not mesh.rdim == mesh.dim == meshes[0].dim:
                raise InputError(
                    f"mesh {index} is {mesh}; the meshes must be all 2D or all 3D, and no surfaces"
                )

    def find(self, points: ArrayLike, exclude: int | None = None) -> Donors:
        """Of points (n, dim). The mesh of index `exclude` is no donor. In a tie, the earlier mesh wins."""
        with self._domains[0].engine.team.guard():
            if exclude is not None and exclude not in range(len(self._domains)):
                raise InputError(
                    f"exclude must be a mesh's index, 0 to {len(self._domains) - 1}, not {exclude!r}"
                )
            if on_device(points):
                raise InputError("Overlap takes points on the host; pass points.get()")
        everywhere = [domain.find(points) for domain in self._domains]
        points = np.asarray(points, float).reshape(-1, self._domains[0].mesh.dim)
        depths = np.full((len(self._domains), len(points)), -np.inf)
        for index, (domain, found) in enumerate(zip(self._domains, everywhere, strict=True)):
            if index != exclude:
                inside = domain.holds(found)
                depths[index, inside] = domain.nearest_on_rim(points[inside]).distance
        depth = depths.max(axis=0)
        mesh = np.where(depth < 0, -1, depths.argmax(axis=0))
        chosen = [Found(*(getattr(f, name)[mesh == i] for name in COLUMNS)) for i, f in enumerate(everywhere)]
        return Donors(mesh, np.where(depth < 0, np.nan, depth), chosen)

    def interpolate(self, fields: Sequence[ArrayLike], donors: Donors) -> Floats:
        """From one field for each mesh, as `Locator.interpolate` does; NaN where there is no donor."""
        with self._domains[0].engine.team.guard():
            if not isinstance(donors, Donors) or len(donors.found) != len(self._domains):
                raise InputError("donors must be a result of this Overlap's find")
            if len(fields) != len(self._domains):
                raise InputError(
                    f"give one field for each of the {len(self._domains)} meshes, not {len(fields)}"
                )
        parts = list(map(Domain.interpolate, self._domains, fields, donors.found))
        if len({part.shape[1:] for part in parts}) > 1:
            raise InputError("the fields differ in their components; give the same ones on every mesh")
        values = np.full((len(donors.mesh), *parts[0].shape[1:]), np.nan)
        for index, part in enumerate(parts):
            values[donors.mesh == index] = part
        return values
