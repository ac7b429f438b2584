"""Checks a user's arrays and brings them to the backend, with no copy where none is needed."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from particles.backend import Backend
from solvers.arrays import Array
from solvers.errors import InputError
from solvers.mesh import Mesh
from solvers.mesh.basis import MAX_ORDER


def on_device(array: Any) -> bool:
    return type(array).__module__.partition(".")[0] == "cupy"


def as_array(backend: Backend, array: Any, name: str, dtype: DTypeLike = np.float64) -> Array:
    """A user's array as a contiguous array of the backend; itself, if it already is one."""
    if on_device(array) and backend.xp is np:
        raise InputError(f"{name} is a CuPy array, but the backend is cpu; pass backend='gpu'")
    try:
        given: Array = array if on_device(array) else np.asarray(array)
    except ValueError as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None
    if given.dtype.kind not in "fiub":
        raise InputError(f"{name} must hold real numbers, not {given.dtype}")
    if on_device(given):
        if given.device.id != (ours := backend.xp.cuda.runtime.getDevice()):
            raise InputError(f"{name} is on GPU {given.device.id}, but this rank works on GPU {ours}")
        return backend.xp.ascontiguousarray(given, dtype)
    return backend.upload(np.ascontiguousarray(given, dtype))


def as_field(backend: Backend, mesh: Mesh, field: Any, name: str) -> Array:
    """A user's field as [element][component][t][s][r] on the backend."""
    values = as_array(backend, field, name)
    shape, nodes = values.shape, values.shape[-mesh.rdim :]
    if (
        len(shape) - mesh.rdim not in (1, 2)
        or shape[0] != mesh.count
        or len(set(nodes)) > 1
        or 0 in shape[1:]
    ):
        layout = "[element][component]" + "[t][s][r]"[-3 * mesh.rdim :]
        raise InputError(
            f"{name} has shape {shape}; expected {layout} with {mesh.count} elements and as many nodes in "
            "each direction"
        )
    if not 1 <= nodes[0] - 1 <= MAX_ORDER:
        raise InputError(f"{name} has order {nodes[0] - 1}; orders 1 to {MAX_ORDER} are supported")
    return values if len(shape) == mesh.rdim + 2 else values.reshape(mesh.count, 1, *nodes)
