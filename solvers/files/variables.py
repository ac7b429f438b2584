"""The shape that a variable must have on a mesh."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from solvers.errors import InputError
from solvers.mesh import Mesh
from solvers.mesh.basis import MAX_ORDER


def components(where: object, name: str, shape: tuple[int, ...], mesh_shape: tuple[int, ...]) -> int:
    """Of a variable shaped [element][component][t][s][r], in which a scalar may lack the component axis."""
    count, dim, rdim = *mesh_shape[:2], len(mesh_shape) - 2
    full = (shape[0], 1, *shape[1:]) if len(shape) == rdim + 1 else shape
    fits = len(full) == rdim + 2 and full[0] == count and len(set(full[2:])) == 1
    if (
        not fits
        or not 1 <= full[-1] - 1 <= MAX_ORDER
        or not (full[1] == dim if name == "velocity" else full[1])
    ):
        expected = ", ".join([str(count), str(dim) if name == "velocity" else "components", *"n" * rdim])
        raise InputError(
            f"{where}: {name} has shape {shape}; expected ({expected}), with n from 2 to {MAX_ORDER + 1}"
        )
    return full[1]


def checked_variable(path: Path, mesh: Mesh, name: str, values: ArrayLike) -> np.ndarray:
    """Values about to be written to `path`, with their component axis."""
    array = np.asarray(values)
    if array.dtype.kind not in "fiu":
        raise InputError(f"cannot write {path}: {name} must be real numbers, not {array.dtype}")
    count = components(f"cannot write {path}", name, array.shape, mesh.nodes.shape)
    return array.reshape(mesh.count, count, *array.shape[-mesh.rdim :])
