"""`particles info`: what a solver's file holds."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from solvers.errors import InputError
from solvers.files import open_source
from solvers.files.case_fit import open_case
from solvers.files.case_mesh import CaseMesh
from solvers.files.hdf5_file import Contents
from solvers.files.mfem import is_mesh
from solvers.files.mfem_imports import is_imported
from solvers.files.nek import NekSource
from solvers.files.nek_header import COORDINATES
from solvers.files.nek_output import open_outputs, warn_of_tails
from solvers.files.paths import file_format, indexed, matches
from solvers.mesh.source import FieldSource

Facts = dict[str, str]

_BATCH = 4096  # elements in memory at once
_NO_COORDINATES = "none; borrow them from a file of the same mesh (flow.mesh in a config)"


def command(
    files: Annotated[
        list[Path], typer.Argument(help="Field files, .nek5000 indexes, meshes, HDF5 or MFEM files.")
    ],
) -> None:
    """Show what field and mesh files hold."""
    paths = [path for entry in files for path in matches(entry)]
    faults = []
    for path in paths:
        try:
            facts = _describe(path, paths)
        except InputError as error:  # the remaining files are still worth showing
            faults.append(str(error))
            continue
        print(path, *(f"  {key:12} {_printable(value)}" for key, value in facts.items()), sep="\n")
    if faults:
        raise InputError("\n".join(dict.fromkeys(faults)))


def _describe(path: Path, given: list[Path]) -> Facts:
    match file_format(path):
        case "nek":
            return _nek([path])
        case "index":
            return _nek(indexed(path)) | {"format": "Nek index"}
        case "re2" | "rea" | "nmsh":
            return _case(open_case(path))
        case "hdf5":
            return {"format": "HDF5 flow"} | _hdf5(Contents.of(path))
        case _:
            return _mfem(path, given)


def _nek(paths: list[Path]) -> Facts:
    outputs = open_outputs(paths)
    header = outputs[0].header
    endian = "big" if header.dtype.str[0] == ">" else "little"
    parts = f", in {header.parts} parts" if header.parts > 1 else ""
    facts = {
        "format": f"Nek {'legacy .fld' if header.legacy else 'field'} file{parts}",
        "precision": f"{'single' if header.dtype.itemsize == 4 else 'double'}, {endian}-endian",
        "elements": f"{header.total} of order {header.n - 1} in {header.dim}D",
    }
    if header.line_bytes:
        facts["precision"] = "ASCII, 7 digits"
    if header.cuts:
        facts["hrefine"] = ", ".join(map(str, header.cuts))
    if (numbering := outputs[0].numbering()).has_gaps:
        facts["ids"] = f"a selection, up to {numbering.largest}"
    if any(COORDINATES in output.header.blocks for output in outputs):
        source = NekSource(paths)
        facts |= _source(source)
        if source.spacing != "gll":
            facts["nodes"] = f"{header.n} {source.spacing} in each direction, resampled to GLL"
    else:
        warn_of_tails(outputs)
        facts["coordinates"] = _NO_COORDINATES
        facts |= _times(sorted({output.header.time for output in outputs})) | _variables(header.variables)
    if header.pressure_mesh and "pressure" in header.blocks:
        facts["pressure"] = f"on its own mesh, of order {header.n - 3}"
    return facts | ({"step": str(header.step)} if len(outputs) == 1 else {})


def _case(mesh: CaseMesh) -> Facts:
    solid = mesh.count - mesh.fluid_count
    return {
        "format": mesh.format,
        "elements": f"{mesh.count} in {mesh.dim}D"
        + (f": {mesh.fluid_count} fluid, {solid} solid" if solid else ""),
        "tags": _tags(mesh.names, mesh.face_counts) or "none",
    }


def _hdf5(contents: Contents) -> Facts:
    if contents.nodes:
        return _source(open_source([contents.path]), timed=bool(contents.snapshots))
    if not contents.snapshots:
        raise InputError(f"{contents.path} holds neither a mesh nor snapshots")
    shapes = ", ".join(f"{name} {shape}" for name, shape in contents.snapshots[0].shapes.items())
    times = sorted(snapshot.time for snapshot in contents.snapshots)
    return {"coordinates": _NO_COORDINATES} | _times(times) | {"variables": shapes}


def _mfem(path: Path, given: list[Path]) -> Facts:
    """A grid function is shown on the mesh of its own name, or else on the only mesh given."""
    if is_mesh(path):
        return {"format": "VTK or Gmsh mesh" if is_imported(path) else "MFEM mesh"} | _source(
            open_source([path]), timed=False
        )
    facts = {"format": "MFEM grid function"}
    meshes = [each for each in given if each.suffix in (".mesh", ".vtk", ".msh")]
    if path.with_suffix(".mesh").is_file():
        meshes = [path.with_suffix(".mesh")]
    if len(meshes) == 1:
        return facts | {"mesh": str(meshes[0])} | _source(open_source([path], mesh=meshes[0]), timed=False)
    with path.open(errors="replace") as file:
        space = [line.strip() for line in file.read(200).splitlines() if ": " in line]
    return facts | {"space": ", ".join(space), "coordinates": "none; give its .mesh file too"}


def _source(source: FieldSource, timed: bool = True) -> Facts:
    lows, highs, counts = [], [], Counter[str]()
    for start in range(0, source.element_count, _BATCH):
        mesh = source.mesh(np.arange(start, min(start + _BATCH, source.element_count)))
        others = (0, *range(2, mesh.nodes.ndim))
        lows.append(mesh.nodes.min(axis=others))
        highs.append(mesh.nodes.max(axis=others))
        counts.update(dict(zip(mesh.tags.names, np.bincount(mesh.tags.index.ravel()).tolist(), strict=False)))
    shape = ("lines", "quadrilaterals", "hexahedra")[mesh.rdim - 1]
    extent = zip("xyz", np.min(lows, axis=0), np.max(highs, axis=0), strict=False)
    facts = {
        "elements": f"{source.element_count} {shape} of order {mesh.order} in {mesh.dim}D",
        "coordinates": ", ".join(f"{axis} from {low:.6g} to {high:.6g}" for axis, low, high in extent),
    }
    if tags := _tags(mesh.tags.names, counts):
        facts["tags"] = tags
    return facts | (_times(source.times) if timed else {}) | _variables(source.variables)


def _times(times: Sequence[float]) -> Facts:
    if len(times) == 1:
        return {"time": f"{times[0]:.13g}"}
    return {"times": f"{len(times)} snapshots from {times[0]:.13g} to {times[-1]:.13g}"}


def _variables(variables: Mapping[str, int]) -> Facts:
    names = [name if count == 1 else f"{name} ({count} components)" for name, count in variables.items()]
    return {"variables": ", ".join(names) or "none"}


def _tags(names: Iterable[str], counts: Counter[str]) -> str:
    return ", ".join(f"{name} ({counts[name]} face{'s' * (counts[name] != 1)})" for name in names if name)


def _printable(text: str) -> str:
    """Names come from the file, and must not steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)
