"""A frame as a VTKHDF unstructured grid of vertices, which ParaView and h5py both open."""

from collections.abc import Iterable
from pathlib import Path
from urllib.parse import unquote

import h5py
import numpy as np

from particles.output.records import SCALAR
from particles.output.storage import CHUNK, Columns, reading, write_table
from particles.parallel.team import Team

VTK_VERTEX = 1
VECTORS = ("x", "v", "fluid_velocity", "displacement")  # VTK wants three components, also in 2D
_PATHS = {"x": "Points", "v": "PointData/velocity"}
_ESCAPES = str.maketrans({"%": "%25", "/": "%2F", ".": "%2E"})  # which VTKHDF forbids in a name


def write_frame(team: Team, path: Path, time: float, dim: int, count: int, chunks: Iterable[Columns]) -> None:
    """Collective."""

    def prepare(file: h5py.File, total: int) -> None:
        file.attrs.update(time=time, dim=dim)
        grid = file.create_group("VTKHDF")
        grid.attrs.update(Version=[2, 0], Type=np.bytes_("UnstructuredGrid"))
        for name in ("NumberOfPoints", "NumberOfCells", "NumberOfConnectivityIds"):
            grid[name] = np.array([total], np.int64)
        index = np.int32 if total < 2**31 else np.int64
        for name, size in (("Offsets", total + 1), ("Connectivity", total)):
            dataset = grid.create_dataset(name, (size,), index)
            for first in range(0, size, CHUNK):
                dataset[first : first + CHUNK] = np.arange(first, min(first + CHUNK, size), dtype=index)
        grid.create_dataset("Types", (total,), np.uint8, fillvalue=VTK_VERTEX)

    def stored(chunk: Columns) -> Columns:
        padded = {
            name: np.pad(chunk[name], ((0, 0), (0, 1))) for name in VECTORS if name in chunk and dim == 2
        }
        return {_path(name): column for name, column in (chunk | padded).items()}

    write_table(team, path, "frame", count, map(stored, chunks), prepare)


def read_frame(path: Path, rows: slice = slice(None)) -> Columns:
    """Some or all rows, in the file's order: by id within each rank that wrote."""
    with reading(path, "frame") as file:
        names = {"x": "VTKHDF/Points"}
        for name in file["VTKHDF/PointData"]:
            key = SCALAR + unquote(name.removeprefix("scalar_")) if name.startswith("scalar_") else name
            names["v" if name == "velocity" else key] = f"VTKHDF/PointData/{name}"
        dim = file.attrs["dim"]
        return {
            key: file[name][rows][:, :dim] if key in VECTORS else file[name][rows]
            for key, name in names.items()
        }


def _path(column: str) -> str:
    if column.startswith(SCALAR):
        column = "scalar_" + column.removeprefix(SCALAR).translate(_ESCAPES)
    return "VTKHDF/" + _PATHS.get(column, f"PointData/{column}")
