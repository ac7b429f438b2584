"""Calls a serial, shared build of gslib's findpts, with the settings that Nek5000 gives it."""

import ctypes
from ctypes import c_double, c_uint, c_void_p
from pathlib import Path
from typing import Any

import numpy as np

from particles.findpts.found import Found
from solvers.arrays import Floats
from solvers.errors import InputError
from solvers.mesh import Mesh

BOX_MARGIN = 0.01
BATCH = 128
NEWTON_TOLERANCE = 5e-13


class Gslib:
    def __init__(self, path: Path) -> None:
        try:
            self._library = ctypes.CDLL(str(path.resolve()))
        except OSError as error:
            raise InputError(f"--gslib {path}: cannot be loaded as a shared library ({error})") from None
        prefixes = [p for p in ("gslib_", "") if hasattr(self._library, f"{p}findpts_setup_3")]
        if not prefixes or hasattr(self._library, "MPI_Init"):
            raise InputError(f"--gslib {path}: this is not a build of gslib without MPI")
        self._prefix = prefixes[0]

    def function(self, name: str, dim: int, returns: Any = None) -> Any:
        function = self._library[f"{self._prefix}{name}_{dim}"]
        function.restype = returns
        return function


class GslibLocator:
    """Arrays are put into gslib's layout ahead of time, so that only its own calls need be timed."""

    def __init__(self, library: Gslib, mesh: Mesh) -> None:
        self._library, self._mesh = library, mesh
        self._data: c_void_p | None = None
        self._coordinates = self.components(mesh.nodes)

    @staticmethod
    def components(field: Floats) -> list[Floats]:
        return [np.ascontiguousarray(field[:, c]) for c in range(field.shape[1])]

    def setup(self) -> None:
        self.close()
        dim, n, nodes = self._mesh.dim, self._mesh.order + 1, self._coordinates[0].size
        self._data = c_void_p(
            self._library.function("findpts_setup", dim, c_void_p)(
                (c_uint * 4)(0, 1),  # struct comm: rank 0 of 1
                (c_void_p * dim)(*(x.ctypes.data for x in self._coordinates)),
                (c_uint * dim)(*[n] * dim),
                self._mesh.count,
                (c_uint * dim)(*[2 * n] * dim),
                c_double(BOX_MARGIN),
                nodes,
                nodes,
                BATCH,
                c_double(NEWTON_TOLERANCE),
            )
        )

    def find(self, points: Floats) -> Found:
        """`distance` is squared."""
        count, dim = points.shape
        code, rank, element = np.empty((3, count), np.int32)
        found = Found(code, rank, element, np.empty((count, dim)), np.empty(count))
        self._library.function("findpts", dim)(
            *_strided(code, rank, element, found.ref, found.distance),
            (c_void_p * dim)(*(points.ctypes.data + 8 * c for c in range(dim))),
            (c_uint * dim)(*[8 * dim] * dim),
            count,
            self._data,
        )
        return found

    def interpolate(self, components: list[Floats], found: Found) -> Floats:
        out = np.empty((len(components), len(found)))
        evaluate = self._library.function("findpts_eval", self._mesh.dim)
        for values, field in zip(out, components, strict=True):
            where = _strided(values, found.code, found.rank, found.element, found.ref)
            evaluate(*where, len(found), c_void_p(field.ctypes.data), self._data)
        return out.T

    def close(self) -> None:
        if self._data:
            self._library.function("findpts_free", self._mesh.dim)(self._data)
        self._data = None


def _strided(*arrays: np.ndarray) -> list[Any]:
    return [argument for a in arrays for argument in (c_void_p(a.ctypes.data), a.strides[0])]
