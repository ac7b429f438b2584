"""Kernels on the CPU: shared libraries called through ctypes, from as many threads as pay."""

import ctypes
import operator
import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from struct import Struct as Packing
from typing import Any

import numpy as np

from particles.backend import compiler
from particles.backend.base import Backend
from particles.backend.module import Launcher
from particles.backend.program import Declaration, Program
from particles.backend.tape import TAPE
from solvers.arrays import Array

CHUNKS_A_THREAD = 16  # enough to even out uneven work, few enough to keep each thread's reads in order

_Launch = ctypes.c_int64 * 3  # as in prelude_cpu.h
_CODES = {"double": "d", "float": "f4x", "int": "i4x", "i64": "q"}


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

    def fetch(self, *arrays: Array) -> Sequence[np.ndarray]:
        return arrays

    def known(self, counters: Array, slot: int, otherwise: int) -> int:
        if tape := TAPE.get():
            tape.counter = slot
            return otherwise
        return counters.item(slot)

    def free_bytes(self) -> int:
        return available_memory()

    mark = staticmethod(time.perf_counter)

    def seconds_between(self, first: float, second: float) -> float:
        return second - first

    def load(self, program: Program) -> Callable[[str], Launcher]:
        library = ctypes.CDLL(str(compiler.build(program.name, program.text("cpu"))))
        return lambda name: self._launcher(library, program, name)

    def _launcher(self, library: ctypes.CDLL, program: Program, name: str) -> Launcher:
        kernel, enter = _address(library[name]), library[f"enter_{name}"]
        enter.restype = None
        parameters = program.kernels[name]
        pack, names = _block(program, parameters).pack, [parameter.name for parameter in parameters]
        time_word = _block(program, parameters[: names.index("time")]).size // 8 if "time" in names else -1

        def launch(items: int, arguments: list[Any], grain: int) -> None:
            if tape := TAPE.get():
                tape.add(_address(enter), pack(kernel, items, 0, *arguments), time_word)
                return
            if items < 2 * grain or self.threads == 1:
                enter(pack(kernel, items, 0, *arguments))
                return
            threads = min(self.threads, items // grain)
            shared = _Launch(items, -(-items // (threads * CHUNKS_A_THREAD)))
            block = pack(kernel, items, ctypes.addressof(shared), *arguments)
            pool = _pool(self.threads - 1, os.getpid())
            others = [pool.submit(enter, block) for _ in range(threads - 1)]
            try:
                enter(block)
            finally:  # no array may be freed, even by an interrupt, while a thread still writes to it
                for other in others:
                    other.result()

        return launch

    def address(self, array: Array) -> int:
        return array.ctypes.data

    def pointer(self, array: Array | None) -> Any:
        return 0 if array is None else array.ctypes.data

    def scalar(self, type_name: str) -> Callable[[Any], Any]:
        return float if type_name in ("double", "float") else operator.index

    def by_value(self, struct: np.ndarray) -> Any:
        return struct.tobytes()


def _address(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def _block(program: Program, parameters: Sequence[Declaration]) -> Packing:
    """The layout that entry_cpu.h reads, in which every argument starts on a word."""

    def code(parameter: Declaration) -> str:
        if parameter.pointer:
            return "Q"
        return _CODES.get(parameter.type) or f"{-(-program.dtype(parameter.type).itemsize // 8) * 8}s"

    return Packing("=QqQ" + "".join(map(code, parameters)))


@cache
def _pool(workers: int, process: int) -> ThreadPoolExecutor:
    """Keyed by process, since threads do not survive a fork."""
    return ThreadPoolExecutor(workers, "kernel")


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
