"""Files of points: delimited text, a Nek .his file or a .npy array."""

import warnings
from collections.abc import Iterator
from os import PathLike
from pathlib import Path

import numpy as np

from solvers.arrays import Floats
from solvers.errors import InputError
from solvers.files.point_table import BLOCK, Plane, Table
from solvers.text import decoded, opened


def read_points(path: str | PathLike[str], dim: int) -> Floats:
    """(n, dim), in the order of the file's rows."""
    return np.concatenate(list(point_blocks(Path(path), dim)))


def point_blocks(path: Path, dim: int) -> Iterator[Floats]:
    """The same in blocks, none of them empty. Trust none until the last has come without an error."""
    with opened(path) as file:
        start = file.peek(6)
        if start.startswith(b"\x93NUMPY"):
            blocks = _from_array(path, dim)
        elif start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
            raise InputError(f"{path}: is a workbook or an archive; save the points as CSV or .npy")
        else:
            blocks = Table(path, dim).blocks(decoded(file, path))
        for block in blocks:
            yield np.array(block, np.float64, order="C")


def _from_array(path: Path, dim: int) -> Iterator[Floats]:
    try:
        with warnings.catch_warnings(action="ignore"):
            array = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # NumPy's header parser raises many types
        raise InputError(
            f"{path}: is not a usable .npy array ({error}); save it again with numpy.save"
        ) from None
    names = {name.lower(): name for name in array.dtype.names or ()}
    fields = [names[axis] for axis in "xyz" if axis in names] if names.keys() >= set("xyz"[:dim]) else []
    array, plane = np.atleast_1d(array) if fields else np.atleast_2d(array), Plane(bool(fields))
    for first in range(0, max(len(array), 1), BLOCK):
        rows = array[first : first + BLOCK]
        rows = np.stack([rows[field] for field in fields], axis=-1) if fields else rows
        if rows.dtype.kind not in "fiu" or rows.ndim != 2 or not len(rows) or not dim <= rows.shape[1] <= 3:
            raise InputError(
                f"{path}: holds {array.dtype} of shape {array.shape}; expected numbers of shape (n, {dim})"
            )
        if len(bad := np.flatnonzero(~np.isfinite(rows).all(axis=1))):
            raise InputError(f"{path}: row {first + bad[0]}, counting from 0, holds NaN or infinity")
        if rows.shape[1] > dim and plane.first_off(rows) is not None:
            raise InputError(f"{path}: has 3 columns, but the mesh is 2D; save an array of shape (n, 2)")
        yield rows[:, :dim]
