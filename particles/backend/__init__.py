"""Compiles, caches and launches kernels, and holds arrays on the host or a GPU."""

import os
from functools import cache
from numbers import Integral
from typing import Protocol

from particles.backend.base import Backend
from particles.backend.cpu import CpuBackend
from particles.backend.gpu import DRIVERS, GpuBackend
from solvers.errors import InputError

GPU_DRIVERS = (*DRIVERS, "/dev/dxg")  # under WSL, the last is there for any graphics at all
MAX_THREADS = 1024

cpu_backend = cache(CpuBackend)
gpu_backend = cache(GpuBackend)


class Place(Protocol):
    """What a process has of its node."""

    cores: int
    rank_in_node: int


def select_backend(name: str, threads: int | None, place: Place) -> tuple[Backend, str]:
    """The backend for "auto", "cpu" or "gpu", and why it was taken."""
    if name not in ("auto", "cpu", "gpu"):
        raise InputError(f"backend must be auto, cpu or gpu, not {name!r}")
    if threads is not None and not (isinstance(threads, Integral) and 1 <= threads <= MAX_THREADS):
        raise InputError(f"threads must be a whole number from 1 to {MAX_THREADS}, not {threads!r}")
    host = cpu_backend(int(threads or place.cores))
    if name == "cpu":
        return host, "as asked"
    if name == "auto" and not any(map(os.path.exists, GPU_DRIVERS)):  # spares importing CuPy
        return host, "no GPU driver is loaded"
    try:
        return gpu_backend(host, place.rank_in_node), "as asked" if name == "gpu" else "a GPU works"
    except InputError as error:
        if name == "gpu":
            raise type(error)(f"the gpu backend cannot be used: {error}") from None
        return host, str(error)
