"""Solver files: Nek5000, nekRS and Neko output, MFEM meshes and fields, and our own HDF5 layout."""

from collections.abc import Sequence
from pathlib import Path

from solvers.errors import InputError
from solvers.files.case_fit import CASE_FORMATS, CaseSource
from solvers.files.nek import NekSource
from solvers.files.paths import expand, file_format
from solvers.mesh.source import FieldSource

_KINDS = {"nek": "a Nek field file", "hdf5": "an HDF5 file", "mfem": "an MFEM, VTK or Gmsh file"}


def open_source(
    files: Sequence[Path],
    *,
    kind: str | None = None,
    mesh: Path | None = None,
    tags: Path | None = None,
    solid: bool = False,
) -> FieldSource:
    """Open paths, globs or .nek5000 indexes as one series. Not collective: each rank opens its own.

    `kind` is nek, hdf5 or mfem, and by default whatever the first file is. `mesh` is a file of the same
    kind that lends its coordinates. For Nek output it may be a .re2 or .rea, and `tags` is one of these or
    a .nmsh; `solid` keeps the elements that they call solid.
    """
    paths, lenders = expand(files), expand([mesh]) if mesh else []
    if kind and kind not in _KINDS:
        raise InputError(f"{kind!r} is not a kind of solver file; choose from {', '.join(_KINDS)}")
    for path in (*paths, *lenders):
        found = file_format(path)
        if found in CASE_FORMATS and path not in paths and kind == "nek" and len(lenders) == 1:
            continue
        if found in CASE_FORMATS:
            raise InputError(
                f"{path} is not a field file. One .{found} file goes with Nek output, such as case0.f00001, "
                "to give its boundary tags (boundaries.tags in a config)"
                + " or its mesh (flow.mesh, or --mesh)"
                * (found != "nmsh")
            )
        kind = kind or found
        if found != kind:
            if found == "hdf5":
                from solvers.files.hdf5_file import Contents

                Contents.of(path)  # which names Neko's HDF5, where `kind: hdf5` would be no remedy
            raise InputError(f"{path} is {_KINDS[found]}, where {_KINDS[kind]} was expected")
    if kind == "nek":
        return NekSource(paths, lenders, Path(tags) if tags else None, solid)
    if tags:
        raise InputError(f"{tags}: a tags file goes with Nek output only; {paths[0]} carries its own tags")
    if kind == "hdf5":
        from solvers.files.hdf5 import Hdf5Source  # h5py is slow to import

        return Hdf5Source(paths, lenders)
    from solvers.files.mfem import MfemSource

    return MfemSource([*lenders, *paths])


def open_mesh(path: Path, order: int) -> FieldSource | CaseSource:
    """Any file with coordinates. A .re2 or .rea has no order of its own, and is built at this one."""
    first = expand([path])[0]
    return CaseSource(first, order) if file_format(first) in CASE_FORMATS else open_source([path])
