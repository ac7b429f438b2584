"""Kernels on the CPU: shared libraries called through ctypes, from as many threads as pay."""

import ctypes
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from particles.backend import compiler
from particles.backend.base import Backend
from particles.backend.module import Launcher
from particles.backend.program import Program
from solvers.arrays import Array

CHUNKS_A_THREAD = 16  # enough to even out uneven work, few enough to keep each thread's reads in order

_Launch = ctypes.c_int64 * 3  # as in prelude_cpu.h
_SCALARS: dict[str, Any] = {"double": ctypes.c_double, "int": ctypes.c_int32, "i64": ctypes.c_int64}


class CpuBackend(Backend):
    name = "cpu"
    xp = np

    def __init__(self, threads: int) -> None:
        super().__init__()
        self.host = self
        self.threads = threads
        self.description = f"cpu, {threads} thread{'s' * (threads > 1)}"

    def upload(self, array: np.ndarray) -> Array:
        return np.ascontiguousarray(array)

    def download(self, array: Array) -> np.ndarray:
        return array

    def free_bytes(self) -> int:
        return available_memory()

    mark = staticmethod(time.perf_counter)

    def seconds_between(self, first: float, second: float) -> float:
        return second - first

    def load(self, program: Program) -> Callable[[str], Launcher]:
        library = ctypes.CDLL(str(compiler.build(program.name, program.text("cpu"))))
        return lambda name: self._launcher(library[name])

    def _launcher(self, function: Any) -> Launcher:
        function.restype = None

        def launch(items: int, arguments: list[Any], grain: int) -> None:
            if items < 2 * grain or self.threads == 1:
                function(_Launch(items, items), *arguments)
                return
            threads = min(self.threads, items // grain)
            shared = _Launch(items, -(-items // (threads * CHUNKS_A_THREAD)))
            pool = _pool(self.threads - 1, os.getpid())
            others = [pool.submit(function, shared, *arguments) for _ in range(threads - 1)]
            try:
                function(shared, *arguments)
            finally:  # no array may be freed, even by an interrupt, while a thread still writes to it
                for other in others:
                    other.result()

        return launch

    def address(self, array: Array) -> int:
        return array.ctypes.data

    def pointer(self, array: Array | None) -> Any:
        return None if array is None else ctypes.c_void_p(array.ctypes.data)

    def scalar(self, type_name: str) -> Callable[[Any], Any]:
        return _SCALARS[type_name]

    def by_value(self, struct: np.ndarray) -> Any:
        return _in_memory(struct.nbytes).from_buffer_copy(struct.tobytes())


@cache
def _pool(workers: int, process: int) -> ThreadPoolExecutor:
    """Keyed by process, since threads do not survive a fork."""
    return ThreadPoolExecutor(workers, "kernel")


@cache
def _in_memory(size: int) -> Any:
    # Past 32 bytes every ABI passes a struct in memory, so only its size matters.
    assert size > 32 and size % 8 == 0
    return type("Struct", (ctypes.Structure,), {"_fields_": [("words", ctypes.c_uint64 * (size // 8))]})


def available_memory() -> int:
    """Bytes that this node, or this job's control group, can still give."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    try:
        limits.append(1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]))
        group = Path("/sys/fs/cgroup", Path("/proc/self/cgroup").read_text().split("0::/")[1].strip())
        files = [folder / "memory.max" for folder in (group, *group.parents)]
        limits += [int(text) for f in files if f.exists() and (text := f.read_text().strip()).isdigit()]
    except (OSError, IndexError):
        pass
    return min(limits)
