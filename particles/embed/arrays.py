"""A solver's arrays, from their addresses."""

import ctypes
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from particles.backend import Backend
from particles.backend.gpu import import_cupy
from solvers.arrays import Array
from solvers.errors import InputError

PRECISIONS = {4: np.float32, 8: np.float64}  # as in particles.h
DEVICE = 16

Address = int | None


def on_host(address: Address, shape: tuple[int, ...], dtype: DTypeLike, name: str) -> np.ndarray:
    """The solver's memory itself."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if not size:
        return np.empty(shape, dtype)
    if not address:
        raise InputError(f"{name} is a null pointer")
    return np.frombuffer(memoryview((ctypes.c_char * size).from_address(address)), dtype).reshape(shape)


@dataclass(frozen=True)
class Fields:
    """How a solver stores each component of a field. The backend is the one whose memory that is."""

    backend: Backend
    shape: tuple[int, ...]  # [element][t][s][r]
    dtype: Any

    def empty(self, components: int) -> Array:
        return self.backend.empty((self.shape[0], components, *self.shape[1:]))

    def read(self, addresses: Sequence[Address], field: Array, name: str) -> Array:
        """Into [element][component][t][s][r]. The solver's device is waited for, whatever streams it uses."""
        self._wait()
        for component in range(field.shape[1]):
            field[:, component] = self._view(addresses[component], name)
        self._wait()
        return field

    def write(self, addresses: Sequence[Address], field: Array, name: str) -> None:
        self._wait()
        for component in range(field.shape[1]):
            self._view(addresses[component], name)[...] = field[:, component]
        self._wait()

    def require(self, addresses: Sequence[Address], name: str) -> None:
        if self.shape[0] and not all(addresses):
            raise InputError(f"{name} is a null pointer")

    def _view(self, address: Address, name: str) -> Array:
        xp = self.backend.xp
        if xp is np:
            return on_host(address, self.shape, self.dtype, name)
        if not self.shape[0]:
            return xp.empty(self.shape, self.dtype)
        self.require([address], name)
        return _on_device(address, self.shape, self.dtype, name)

    def _wait(self) -> None:
        if self.backend.xp is not np:
            import_cupy().cuda.runtime.deviceSynchronize()


def _on_device(address: Address, shape: tuple[int, ...], dtype: DTypeLike, name: str) -> Array:
    cupy = import_cupy()
    memory = cupy.cuda.UnownedMemory(address, math.prod(shape) * np.dtype(dtype).itemsize, None)
    if memory.device_id != (ours := cupy.cuda.runtime.getDevice()):
        raise InputError(
            f"{name} is on GPU {memory.device_id}, but this rank's tracker took GPU {ours}. Let each rank see only "
            "its own, with CUDA_VISIBLE_DEVICES or ROCR_VISIBLE_DEVICES"
        )
    return cupy.ndarray(shape, dtype, cupy.cuda.MemoryPointer(memory, 0))
