"""A run's flow, opened again: its speed at any points, and how the mesh's volume lies along an axis."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from particles.backend import select_backend
from particles.findpts.found import INTERIOR, Found
from particles.findpts.locator import Locator
from particles.output.boundary import Boundary, boundary_of
from particles.output.folder import RunFolder
from particles.parallel.joining import team_of
from particles.report.surface import amount_below
from particles.schema import load_config
from particles.schema.building import open_flow
from particles.tracking.footprint import in_units
from particles.tracking.plan import Plan
from solvers.arrays import Floats
from solvers.errors import InputError
from solvers.mesh import Mesh
from solvers.mesh.basis import apply_along, derivative_matrix, gll_nodes, interpolation_matrix
from solvers.mesh.source import MeshSource

MESH_COPIES = 9  # the nodes, the locator's series, four snapshots, one read ahead, and their blend
CELLS = 2_000_000  # that the mesh is cut into to measure volumes, if its elements are few enough


class Backdrop:
    """Raises InputError, with the reason, if the flow cannot be had."""

    def __init__(self, folder: RunFolder, summary: dict[str, Any]) -> None:
        if summary["physics"]["flow"]["kind"] == "python":
            raise InputError("it was a Python object, which the run's folder does not hold")
        self._flow = open_flow(load_config(folder.config, ["boundaries.tags=null"]), _whole, np)
        self.mesh, recorded = self._flow.mesh, summary["mesh"]
        others = (0, *range(2, self.mesh.nodes.ndim))
        box = np.array([self.mesh.nodes.min(axis=others), self.mesh.nodes.max(axis=others)])
        self._slack = 1e-6 * np.ptp(box, axis=0).max()
        if (self.mesh.count, self.mesh.dim) != (recorded["elements"], recorded["dim"]) or (
            abs(box - [recorded["lower"], recorded["upper"]]).max() > self._slack
        ):
            raise InputError("its files now hold another mesh than the run's")
        self._locator = Locator(self.mesh, backend="cpu")

    def find(self, points: Floats) -> Found:
        return self._locator.find(points)

    def speed(self, found: Found, time: float) -> Floats:
        """NaN outside the mesh."""
        speed = np.linalg.norm(self._locator.interpolate(self._flow.at(time), found), axis=1)
        return np.where((found.code == INTERIOR) | (found.distance <= self._slack), speed, np.nan)

    def close(self) -> None:
        if hasattr(self._flow, "close"):
            self._flow.close()


@contextmanager
def reopened(folder: RunFolder, summary: dict[str, Any]) -> Iterator[tuple[Backdrop | None, str]]:
    """The flow, or else why there is none."""
    backdrop, reason = None, ""
    try:
        backdrop = Backdrop(folder, summary)
    except (InputError, OSError, MemoryError) as error:
        reason = str(error) or "it does not fit in memory"
    try:
        yield backdrop, reason
    finally:
        if backdrop:
            backdrop.close()


def rebuilt_boundary(folder: RunFolder) -> Boundary | None:
    """For a run that did not write one, and whose flow has been opened again. None if its tags have gone."""
    tracer = "particles=[{tau: 0, seed: {kind: random, count: 1}}]"  # the run's own seed files may have gone
    try:
        with closing(Plan(load_config(folder.config, [tracer]), team_of(None), "cpu", None)) as plan:
            return boundary_of(plan.tracker)
    except (InputError, OSError):
        return None


def _whole(source: MeshSource) -> Mesh:
    needed = (MESH_COPIES * source.mesh(np.arange(1)).nodes.nbytes + 3000) * source.element_count
    free = select_backend("cpu", None, team_of(None))[0].free_bytes()
    if needed > free:
        raise InputError(f"it needs about {in_units(needed)} of memory, and {in_units(free)} is free")
    return source.mesh(np.arange(source.element_count))


def slab_volumes(mesh: Mesh, axis: int, edges: Floats, axisymmetric: bool = False) -> Floats:
    """The mesh's volume between successive planes across an axis: in 2D its area, unless it is turned about x.

    Elements are cut into small cells, and each cell's volume is spread evenly over its width along the axis.
    """
    dim, nodes = mesh.dim, mesh.order + 1
    cuts = int(np.clip((CELLS / mesh.count) ** (1 / dim), 3, 256 if axisymmetric else 64))
    value = interpolation_matrix(gll_nodes(nodes), (2 * np.arange(cuts) + 1) / cuts - 1)
    slope = value @ derivative_matrix(nodes) * 2 / cuts

    def at_centres(values: Floats, across: int | None = None) -> Floats:
        for direction in range(dim):
            values = apply_along(slope if direction == across else value, values, direction)
        return np.moveaxis(values, 1, -1).reshape(-1, dim)

    below, step = np.zeros(len(edges)), max(1, 100_000 // max(cuts, nodes) ** dim)
    for first in range(0, mesh.count, step):
        block = mesh.nodes[first : first + step]
        sides = np.stack([at_centres(block, direction) for direction in range(dim)], axis=-1)
        centre, volume = at_centres(block), abs(np.linalg.det(sides))
        if axisymmetric:
            volume *= 2 * np.pi * abs(centre[:, 1])
        below += amount_below(edges, centre[:, axis], np.linalg.norm(sides[:, axis], axis=1) / 2, volume)
    return np.diff(below)
