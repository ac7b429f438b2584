"""The Poisson problem on overlapping meshes, by Schwarz iteration. One process only."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from particles.findpts.faces import face_points
from particles.transfer import plots
from particles.transfer.domain import Domain
from particles.transfer.donors import Overlap
from particles.transfer.settings import OverlapSettings, evaluated
from solvers.arrays import Floats
from solvers.errors import InputError
from solvers.fem.poisson import Poisson
from solvers.fem.quality import l2_error
from solvers.files.hdf5 import write_flow
from solvers.mesh import Mesh
from solvers.mesh.basis import tensor_points

TOLERANCE = 1e-13  # of a sweep's change, relative to the largest value
ROUNDING = 1e-10  # a change this small that no longer falls is the solves' own noise
MAX_SWEEPS = 5000
# Two meshes draw a curved wall differently, so a wall node of one may lie a little inside the other.
WALL_DEPTH = 1e-3  # of a face's size


class _Patch:
    """One mesh's problem. Its interface is the boundary nodes that lie inside another mesh."""

    def __init__(self, index: int, domain: Domain, overlap: Overlap, settings: OverlapSettings) -> None:
        self.space = space = domain.space()
        nodes = space.face_numbers.reshape(len(space.faces), -1)
        sizes = np.linalg.norm(np.ptp(space.points[nodes], axis=1), axis=1)
        margin = np.full(space.size, np.inf)
        np.minimum.at(margin, nodes, WALL_DEPTH * sizes[:, None])
        rim = space.points[space.boundary]
        self._donors = overlap.find(rim, exclude=index)
        self.interface = self._donors.depth > margin[space.boundary]

        walls = ~np.isin(nodes, space.boundary[self.interface]).all(axis=1)
        on = face_points(
            domain.engine.geometry, space.faces[walls], tensor_points([-0.6, 0, 0.6], rim.shape[1] - 1)
        )
        gap = WALL_DEPTH * sizes[walls, None]
        at, beyond = (
            overlap.find(x.reshape(-1, rim.shape[1]), exclude=index).depth.reshape(on.element.shape)
            for x in (on.x, on.x + 4 * gap[..., None] * on.normal)
        )
        if len(touching := np.flatnonzero((~(at > gap) & (beyond > gap)).all(axis=1))):
            place = ", ".join(f"{x:.6g}" for x in on.x[touching[0]].mean(axis=0))
            raise InputError(
                f"{domain.name}: touches another mesh near ({place}), but must overlap it; widen one"
            )

        self._overlap, self._poisson = overlap, Poisson(space)
        self._forcing, inner = np.zeros(space.size), np.setdiff1d(np.arange(space.size), space.boundary)
        self._forcing[inner] = evaluated("forcing", settings.forcing, space.points[inner])
        self._walls = np.zeros(len(rim))
        self._walls[~self.interface] = evaluated(
            "boundary", settings.boundary or settings.exact or "0", rim[~self.interface]
        )

    def solve(self, fields: Sequence[Floats]) -> Floats:
        """This mesh's field [element][t][s][r], with its interface values taken from the others'."""
        boundary = np.where(self.interface, self._overlap.interpolate(fields, self._donors), self._walls)
        return self._poisson.solve(boundary, self._forcing)[self.space.numbers]


@dataclass(frozen=True)
class Solution:
    meshes: list[Mesh]
    fields: list[Floats]  # [element][t][s][r] on each mesh
    overlap: Overlap
    interfaces: list[int]  # nodes of each mesh that take their values from another
    changes: list[float]  # the largest of each sweep
    probes: Floats  # (n, dim + 1): the point, then u
    error: float | None  # the largest L2 error of any mesh

    def describe(self) -> str:
        lines = [
            f"mesh {index:<5} {mesh}, {count} interface nodes"
            for index, (mesh, count) in enumerate(zip(self.meshes, self.interfaces, strict=True))
        ]
        lines.append(f"sweeps     {len(self.changes)}; the last changed u by {self.changes[-1]:.1e}")
        if self.error is not None:
            lines.append(f"L2 error   {self.error:.3e}")
        for *point, value in self.probes:
            outside = " (outside every mesh)" * bool(np.isnan(value))
            lines.append(f"u({', '.join(f'{x:g}' for x in point)}) = {value:.10g}{outside}")
        return "\n".join(lines)

    def write(self, meshes: Sequence[Path], plot: Path) -> None:
        for path, mesh, field in zip(meshes, self.meshes, self.fields, strict=True):
            write_flow(path, mesh, [(0.0, {"u": field})])
        figure, ((donor, solution, history),) = plots.panels(1, 3, self.meshes)
        nodes = np.concatenate([mesh.points() for mesh in self.meshes])
        lower, upper = nodes.min(axis=0), nodes.max(axis=0)
        x, y = np.meshgrid(*np.linspace(lower[:2], upper[:2], 300).T)
        middle = (lower[2:] + upper[2:]) / 2
        donors = self.overlap.find(np.column_stack([x.ravel(), y.ravel(), np.tile(middle, (x.size, 1))]))
        where = "".join(f" at z = {z:g}" for z in middle)
        shades = np.where(donors.mesh < 0, np.nan, donors.mesh % 10).reshape(x.shape)
        donor.pcolormesh(x, y, shades, cmap="tab10", vmin=-0.5, vmax=9.5, alpha=0.25)
        for index, mesh in enumerate(self.meshes):
            if mesh.dim == 2:
                plots.draw_edges(donor, mesh, f"C{index}")
        donor.set(title=f"meshes, shaded where each is deepest{where}", aspect="equal")
        colours = solution.pcolormesh(x, y, self.overlap.interpolate(self.fields, donors).reshape(x.shape))
        solution.set(title=f"solution{where}", aspect="equal")
        plots.colour_bar(solution, colours, "u")
        history.semilogy(
            np.arange(len(self.changes)) + 1, [change or np.nan for change in self.changes], ".-"
        )
        history.set(xlabel="sweep", title="largest change in u")
        plots.save(figure, plot)


def solve(
    settings: OverlapSettings, domains: Sequence[Domain], backend: str, threads: int | None
) -> Solution:
    meshes = [domain.mesh for domain in domains]
    overlap, dim = Overlap(meshes, None, backend, threads), meshes[0].dim
    if any(len(point) != dim for point in settings.probes):
        raise InputError(f"probes need {dim} coordinates each, as the meshes are {dim}D")
    patches = [_Patch(index, domain, overlap, settings) for index, domain in enumerate(domains)]
    fields = [np.zeros(patch.space.numbers.shape) for patch in patches]
    changes: list[float] = []
    while not _settled(changes, max(abs(field).max() for field in fields)):
        before = list(fields)
        for index, patch in enumerate(patches):
            fields[index] = patch.solve(fields)
        changes.append(max(abs(new - old).max() for new, old in zip(fields, before, strict=True)))
        if len(changes) == MAX_SWEEPS or not np.isfinite(changes[-1]):
            raise InputError(
                f"sweep {len(changes)} still changed u by {changes[-1]:.1e}; widen the meshes' overlap"
            )

    points = np.reshape(settings.probes, (-1, dim))
    probes = np.column_stack([points, overlap.interpolate(fields, overlap.find(points))])
    error = None
    if settings.exact:
        exact = partial(evaluated, "exact", settings.exact)
        error = max(l2_error(m, u, exact, m.order + 4) for m, u in zip(meshes, fields, strict=True))
    return Solution(
        meshes, fields, overlap, [int(p.interface.sum()) for p in patches], changes, probes, error
    )


def _settled(changes: Sequence[float], scale: float) -> bool:
    stalled = len(changes) > 1 and changes[-1] >= changes[-2]
    return bool(changes) and changes[-1] <= scale * (ROUNDING if stalled else TOLERANCE)
