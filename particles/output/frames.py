"""A frame as a VTKHDF unstructured grid of vertices, which ParaView and h5py both open."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from urllib.parse import unquote

import h5py
import numpy as np

from particles.output.records import SCALAR, VARIABLE
from particles.output.storage import CHUNK, Columns, Table, reading, write_tables
from particles.parallel.team import Team

VTK_VERTEX = 1
VTKHDF_VERSION = (1, 0)  # a frame needs nothing later, and ParaView 5.11 warns of anything later
VECTORS = ("x", "v", "fluid_velocity", "displacement")  # VTK wants three components, also in 2D
_PATHS = {"x": "Points", "v": "PointData/velocity"}
_PREFIXES = {SCALAR: "scalar_", VARIABLE: "variable_"}
_ESCAPES = str.maketrans({"%": "%25", "/": "%2F", ".": "%2E"})  # which VTKHDF forbids in a name


def write_frame(team: Team, path: Path, time: float, dim: int, count: int, chunks: Iterable[Columns]) -> None:
    """Collective."""

    def prepare(file: h5py.File, totals: list[int]) -> None:
        file.attrs.update(time=time, dim=dim)
        grid = file.create_group("VTKHDF")
        grid.attrs.update(Version=VTKHDF_VERSION, Type=np.bytes_("UnstructuredGrid"))
        for name in ("NumberOfPoints", "NumberOfCells", "NumberOfConnectivityIds"):
            grid[name] = np.array(totals[:1], np.int64)
        grid.create_dataset("Types", (totals[0],), np.uint8, fillvalue=VTK_VERTEX)

    def stored(chunk: Columns) -> Columns:
        padded = {
            name: np.pad(chunk[name], ((0, 0), (0, 1))) for name in VECTORS if name in chunk and dim == 2
        }
        return {_path(name): column for name, column in (chunk | padded).items()}

    first, total = team.offset(count), team.total(count)
    tables = [Table(count, map(stored, chunks))]
    for name, rows in (("Connectivity", count), ("Offsets", count + (team.rank == team.size - 1))):
        tables.append(Table(rows, _counting(f"VTKHDF/{name}", range(first, first + rows), total)))
    write_tables(team, path, "frame", tables, prepare)


def read_frame(path: Path, rows: slice = slice(None)) -> Columns:
    """Some or all rows, in the file's order: by id within each rank that wrote."""
    with reading(path, "frame") as file:
        names = {"x": "VTKHDF/Points"}
        names |= {_column(name): f"VTKHDF/PointData/{name}" for name in file["VTKHDF/PointData"]}
        dim = file.attrs["dim"]
        return {
            key: file[name][rows][:, :dim] if key in VECTORS else file[name][rows]
            for key, name in names.items()
        }


def _counting(path: str, numbers: range, total: int) -> Iterator[Columns]:
    index = np.int32 if total < 2**31 else np.int64
    for first in numbers[::CHUNK] or [numbers.start]:
        yield {path: np.arange(first, min(first + CHUNK, numbers.stop), dtype=index)}


def _path(column: str) -> str:
    for ours, stored in _PREFIXES.items():
        if column.startswith(ours):
            return f"VTKHDF/PointData/{stored}{column.removeprefix(ours).translate(_ESCAPES)}"
    return "VTKHDF/" + _PATHS.get(column, f"PointData/{column}")


def _column(dataset: str) -> str:
    for ours, stored in _PREFIXES.items():
        if dataset.startswith(stored):
            return ours + unquote(dataset.removeprefix(stored))
    return "v" if dataset == "velocity" else dataset
