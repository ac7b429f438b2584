"""Kernels on a CUDA or ROCm device, through CuPy."""

from collections.abc import Callable
from typing import Any

import numpy as np

from particles.backend.base import Backend
from particles.backend.module import Launcher
from particles.backend.program import SCALARS, Program
from solvers.arrays import Array
from solvers.errors import InputError

BLOCK = 128  # threads; small, since the Newton kernels want many registers each


def compile_options(rocm: bool) -> tuple[str, ...]:
    """As on the CPU, only the kernels' explicit multiply-adds are fused."""
    return ("-std=c++17", "-ffp-contract=off" if rocm else "--fmad=false")


def device_text(program: Program) -> str:
    return program.text("gpu", BLOCK=BLOCK)


class GpuBackend(Backend):
    name = "gpu"

    def __init__(self, host: Backend, rank_in_node: int) -> None:
        """Takes one of the visible devices. An InputError says why none can be used."""
        super().__init__()
        self.host = host
        try:
            import cupy
        except ImportError as error:
            raise InputError(
                f"CuPy cannot be imported ({str(error).strip().splitlines()[0]}); "
                "install the `cuda12` or `cuda13` extra, or a ROCm build of CuPy"
            ) from None
        self.xp = cupy
        runtime = cupy.cuda.runtime
        try:
            # The runtime counts only what CUDA_, HIP_ and ROCR_VISIBLE_DEVICES let us see.
            devices = runtime.getDeviceCount()
        except RuntimeError as error:
            raise InputError(f"CuPy finds no working GPU driver or device ({error})") from None
        if not devices:
            raise InputError("no GPU device is visible; check CUDA_VISIBLE_DEVICES or ROCR_VISIBLE_DEVICES")
        index = rank_in_node % devices
        try:
            cupy.cuda.Device(index).use()
            model = runtime.getDeviceProperties(index)["name"].decode()
            self.module("backend/kernels/arrays.cpp")
        except (RuntimeError, OSError, cupy.cuda.compiler.CompileException) as error:
            raise InputError(f"GPU {index} cannot compile or load a kernel ({error})") from None
        self.description = f"gpu {index} of {devices}, {model}"

    def upload(self, array: np.ndarray) -> Array:
        return self.xp.asarray(np.ascontiguousarray(array))

    def download(self, array: Array) -> np.ndarray:
        return self.xp.asnumpy(array)

    def free_bytes(self) -> int:
        return self.xp.cuda.runtime.memGetInfo()[0] + self.xp.get_default_memory_pool().free_bytes()

    def mark(self) -> Any:
        event = self.xp.cuda.Event()
        event.record()
        return event

    def seconds_between(self, first: Any, second: Any) -> float:
        second.synchronize()
        return 1e-3 * self.xp.cuda.get_elapsed_time(first, second)

    def load(self, program: Program) -> Callable[[str], Launcher]:
        options = compile_options(rocm=self.xp.cuda.runtime.is_hip)
        module = self.xp.RawModule(code=device_text(program), options=options)
        module.compile()

        def launcher(name: str) -> Launcher:
            kernel = module.get_function(name)
            return lambda items, arguments, _: kernel(
                (-(-items // BLOCK),), (BLOCK,), (np.int64(items), *arguments)
            )

        return launcher

    def address(self, array: Array) -> int:
        return array.data.ptr

    def pointer(self, array: Array | None) -> Any:
        return np.uint64(0) if array is None else array

    def scalar(self, type_name: str) -> Callable[[Any], Any]:
        return SCALARS[type_name]

    def by_value(self, struct: np.ndarray) -> Any:
        return struct  # CuPy passes a host array of one item by value
