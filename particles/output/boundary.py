"""The mesh's boundary, as curved VTK cells that ParaView shows and the report measures."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from particles.findpts.faces import face_points
from particles.output.frames import VTKHDF_VERSION
from particles.output.storage import in_chunks, reading, write_table
from particles.tracking.tracker import Tracker
from solvers.arrays import Floats, Ints
from solvers.mesh.basis import tensor_points

ACTIONS = ("reflect", "stick", "escape", "periodic")
VTK_LAGRANGE_CURVE, VTK_LAGRANGE_QUADRILATERAL = 68, 70
FACES_AT_ONCE = 1024  # evaluating a face takes several times the memory of its points


@dataclass(frozen=True)
class Boundary:
    """Faces by their points at even steps of the reference coordinates, which determine them exactly.

    The outward normal is d/da x d/db, and in 2D is to the right of d/da.
    """

    points: Floats  # [face][b][a][coordinate], and without b in 2D
    tag: Ints  # into the run's tags
    action: Ints  # into ACTIONS


def boundary_of(tracker: Tracker) -> Boundary:
    """This rank's part, with the periodic faces. Not collective."""
    walls, geometry, mesh = tracker.walls, tracker.engine.geometry, tracker.engine.mesh
    periodic = walls.topology.links["motion"] >= 0
    faces = np.union1d(walls.topology.boundary(), np.flatnonzero(periodic))
    action = np.array([ACTIONS.index(treatment.action) for treatment in walls.treatments])[walls.treatment]
    action[periodic] = ACTIONS.index("periodic")

    at = tensor_points(np.linspace(-1, 1, mesh.order + 1), mesh.dim - 1)
    points = np.empty((len(faces), *[mesh.order + 1] * (mesh.dim - 1), mesh.dim))
    for first in range(0, len(faces), FACES_AT_ONCE):
        on_faces = face_points(geometry, faces[first : first + FACES_AT_ONCE], at)
        block = points[first : first + FACES_AT_ONCE]
        block[...] = on_faces.x.reshape(block.shape)
        inward = (_first_normal(block) * on_faces.normal[:, 0]).sum(axis=1) < 0
        block[inward] = block[inward, ..., ::-1, :]
    return Boundary(points, walls.tag[faces], action[faces])


def write_boundary(path: Path, tracker: Tracker) -> None:
    """Collective."""
    mine, team = boundary_of(tracker), tracker.team
    labels = team.gather(np.column_stack([mine.tag, mine.action]).astype(np.int32))

    def prepare(file: h5py.File, _: int) -> None:
        file.attrs.update(tags=json.dumps(tracker.engine.mesh.tags.names), actions=json.dumps(ACTIONS))
        write_cells(
            file, (len(labels), *mine.points.shape[1:]), {"tag": labels[:, 0], "action": labels[:, 1]}
        )

    points = vtk_points(mine.points)
    write_table(team, path, "boundary", len(points), in_chunks({"VTKHDF/Points": points}), prepare)


def read_boundary(path: Path) -> Boundary:
    with reading(path, "boundary") as file:
        grid, dim, order = file["VTKHDF"], int(file.attrs["dim"]), int(file.attrs["order"])
        points = grid["Points"][:, :dim].reshape(-1, *[order + 1] * (dim - 1), dim)
        return Boundary(points, grid["CellData/tag"][:], grid["CellData/action"][:])


def vtk_points(points: Floats) -> Floats:
    """Rows of three coordinates, also in 2D."""
    dim = points.shape[-1]
    return np.pad(points.reshape(-1, dim), ((0, 0), (0, 3 - dim)))


def write_cells(file: h5py.File, shape: tuple[int, ...], data: Mapping[str, np.ndarray]) -> None:
    """All of a VTKHDF grid but its `Points`, for points of this shape and with `data` for each face."""
    count, order, dim = shape[0], shape[1] - 1, shape[-1]
    within = vtk_order(order + 1, dim)
    file.attrs.update(dim=dim, order=order)
    grid = file.create_group("VTKHDF")
    grid.attrs.update(Version=VTKHDF_VERSION, Type=np.bytes_("UnstructuredGrid"))
    grid["NumberOfCells"] = np.array([count], np.int64)
    grid["NumberOfPoints"] = np.array([count * len(within)], np.int64)
    grid["NumberOfConnectivityIds"] = np.array([count * len(within)], np.int64)
    offsets = len(within) * np.arange(count + 1, dtype=np.int64)
    grid["Offsets"] = offsets
    grid["Connectivity"] = (offsets[:-1, None] + within).ravel()
    grid["Types"] = np.full(count, VTK_LAGRANGE_CURVE if dim == 2 else VTK_LAGRANGE_QUADRILATERAL, np.uint8)
    for name, values in data.items():
        grid[f"CellData/{name}"] = values


def vtk_order(n: int, dim: int) -> Ints:
    """VTK lists a cell's corners, then its edges, each in ascending direction, and then its inside."""
    if dim == 2:
        return np.array([0, n - 1, *range(1, n - 1)])
    index = np.arange(n * n).reshape(n, n)
    corners = index[[0, 0, -1, -1], [0, -1, -1, 0]]
    edges = index[0, 1:-1], index[1:-1, -1], index[-1, 1:-1], index[1:-1, 0]
    return np.concatenate([corners, *edges, index[1:-1, 1:-1].ravel()])


def _first_normal(points: Floats) -> Floats:
    """At each face's first point, as the order of its points implies."""
    if points.shape[-1] == 2:
        return (points[:, 1] - points[:, 0])[:, ::-1] * [1, -1]
    return np.cross(points[:, 0, 1] - points[:, 0, 0], points[:, 1, 0] - points[:, 0, 0])
