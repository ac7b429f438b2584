"""What the rest of the program needs from a device."""

import math
import time
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from particles.backend.module import SERIAL, Device, Module
from particles.backend.program import Constant, Program
from solvers.arrays import Array


class Backend(Device):
    """Arrays and kernels on one device. Row indices are 32-bit: a rank holds fewer than 2^31 items."""

    description: str
    host: "Backend"  # where set-up runs

    def __init__(self) -> None:
        self.compile_seconds = 0.0
        self._modules: dict[tuple[Any, ...], Module] = {}

    def module(
        self, path: str, generated: Mapping[str, str] | None = None, /, **constants: Constant
    ) -> Module:
        """The kernels of a file in the package, compiled on first use. For `generated`, see `Program`."""
        key = (path, *(generated or {}).items(), *constants.items())
        if key not in self._modules:
            began = time.perf_counter()
            self._modules[key] = Module(self, Program(path, constants, generated))
            self.compile_seconds += time.perf_counter() - began
        return self._modules[key]

    def group(self, keys: Array, buckets: int) -> tuple[Array, Array]:
        """Counting sort of int32 keys below `buckets`: the order, and where each bucket starts in it.

        Negative keys come last, from `start[buckets]`. Only the CPU keeps equal keys in order.
        """
        kernels, xp = self.module("backend/kernels/arrays.cpp"), self.xp
        total = xp.zeros(buckets + 2, np.int64)
        turn, order = xp.empty(len(keys), np.int32), xp.empty(len(keys), np.int32)
        kernels.count_keys(len(keys), keys, buckets, total[1:], turn, grain=SERIAL)
        start = xp.cumsum(total)
        kernels.place_keys(len(keys), keys, buckets, start, turn, order)
        return order, start

    def take(self, array: Array, index: Array, out: Array = None) -> Array:
        """`array[index]`, for int32 indices."""
        if out is None:
            out = self.xp.empty((len(index), *array.shape[1:]), array.dtype)
        self.module("backend/kernels/arrays.cpp").take_rows(len(index), array, index, _words(array), out)
        return out

    def put(self, array: Array, index: Array, rows: Array) -> None:
        """`array[index] = rows`, for distinct int32 indices."""
        self.module("backend/kernels/arrays.cpp").put_rows(len(index), rows, index, _words(array), array)

    def pack(self, arrays: Sequence[Array], index: Array = None) -> Array:
        """The rows `index`, or all, of several arrays, side by side in 4-byte words, to travel as one message."""
        starts = list(accumulate(map(_words, arrays), initial=0))
        packed = self.xp.empty((len(arrays[0] if index is None else index), starts[-1]), np.int32)
        kernel = self.module("backend/kernels/arrays.cpp").pack_rows
        for array, start in zip(arrays, starts, strict=False):
            kernel(len(packed), array, index, _words(array), packed, start, starts[-1])
        return packed

    def unpack(self, packed: Array, arrays: Sequence[Array]) -> None:
        """Fills arrays, each with as many rows as `packed`, with what `pack` took from others like them."""
        starts = accumulate(map(_words, arrays), initial=0)
        kernel = self.module("backend/kernels/arrays.cpp").unpack_rows
        for array, start in zip(arrays, starts, strict=False):
            kernel(len(packed), packed, start, packed.shape[1], _words(array), array)

    def fetch(self, *arrays: Array) -> Sequence[np.ndarray]:
        """Several contiguous arrays of 8-byte items on the host, for one wait; on the CPU, the arrays themselves."""
        if len(arrays) == 1:
            return [self.download(arrays[0])]
        words = self.download(self.xp.concatenate([a.reshape(a.size).view(np.uint64) for a in arrays]))
        pieces = np.split(words, np.cumsum([a.size for a in arrays[:-1]]))
        return [piece.view(a.dtype).reshape(a.shape) for piece, a in zip(pieces, arrays, strict=True)]

    def known(self, counters: Array, slot: int, otherwise: int) -> int:
        """A count that kernels have made, if the host can read it without waiting."""
        return otherwise

    @abstractmethod
    def upload(self, array: np.ndarray) -> Array:
        """A contiguous array on the device; on the CPU, the array itself if it is one."""

    @abstractmethod
    def download(self, array: Array) -> np.ndarray:
        """The array on the host; on the CPU, the array itself."""

    @abstractmethod
    def free_bytes(self) -> int:
        """Memory that arrays may still take."""

    @abstractmethod
    def mark(self) -> Any:
        """A moment in the device's stream of work."""

    @abstractmethod
    def seconds_between(self, first: Any, second: Any) -> float:
        """Waits for the second mark."""


def _words(array: Array) -> int:
    words, rest = divmod(math.prod(array.shape[1:]) * array.dtype.itemsize, 4)
    assert not rest, "rows are moved in words of four bytes"
    return words
