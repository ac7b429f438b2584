"""Formats that solvers write and that we do not read, so that a refusal can name them."""

from pathlib import Path
from typing import TYPE_CHECKING

from solvers.errors import InputError

if TYPE_CHECKING:
    import h5py

_REMEDY = "have the solver write Nek field files (.f00001), or convert it to the layout in docs/formats.md"


def refuse_adios(path: Path, start: bytes = b"") -> None:
    """From version 4, ADIOS2 output is a folder. Before, it was a file with no mark at its start."""
    if start.startswith(b"ADIOS-BP") or path.suffix == ".bp" or (path / "md.idx").is_file():
        raise InputError(f"{path} is ADIOS2 output (.bp), which is not supported; {_REMEDY}")


def refuse_foreign_hdf5(path: Path, file: "h5py.File") -> None:
    if "format" in file.attrs:
        return
    if "Lx" in file.attrs or ("Mesh" in file and "Fields" in file):
        raise InputError(f"{path} is Neko's HDF5 output, which is not supported; {_REMEDY}")
    if "VTKHDF" in file:
        raise InputError(f"{path} is a VTKHDF file, which is not supported as a flow; {_REMEDY}")
