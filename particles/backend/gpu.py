"""Kernels on a CUDA or ROCm device, through CuPy."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from particles.backend.base import Backend
from particles.backend.module import Launcher
from particles.backend.program import SCALARS, Program
from solvers.arrays import Array
from solvers.errors import InputError

BLOCK = 128  # threads; small, since the Newton kernels want many registers each

# A process's place in its node according to MPICH, Open MPI, MVAPICH and srun; in the order of LAUNCHERS.
LOCAL_RANKS = ("MPI_LOCALRANKID", "OMPI_COMM_WORLD_LOCAL_RANK", "MV2_COMM_WORLD_LOCAL_RANK", "SLURM_LOCALID")


def compile_options(rocm: bool) -> tuple[str, ...]:
    """As on the CPU, only the kernels' explicit multiply-adds are fused."""
    return ("-std=c++17", "-ffp-contract=off" if rocm else "--fmad=false")


def device_text(program: Program) -> str:
    """In a namespace, our functions hide CUDA's and HIP's of the same name, and so cannot lose to them."""
    return f"namespace particles {{\n{program.text('gpu', BLOCK=BLOCK)}\n}}\n"


def import_cupy() -> Any:
    try:
        import cupy
    except ImportError as error:
        reason = next((line for line in str(error).splitlines() if line.strip("= ")), "")
        raise InputError(
            f"CuPy cannot be imported ({reason}); install the `cuda12` or `cuda13` extra, or a ROCm build of CuPy"
        ) from None
    return cupy


def _place_in_node(rank_in_node: int) -> int:
    """The launcher's word keeps a process on one device, whatever communicators it uses."""
    told = next((int(os.environ[name]) for name in LOCAL_RANKS if os.environ.get(name, "").isdigit()), 0)
    return max(told, rank_in_node)


class GpuBackend(Backend):
    name = "gpu"

    def __init__(self, host: Backend, rank_in_node: int) -> None:
        """Takes one of the visible devices. An InputError says why none can be used."""
        super().__init__()
        self.host = host
        self.xp = cupy = import_cupy()
        runtime = cupy.cuda.runtime
        try:
            # The runtime counts only what CUDA_, HIP_ and ROCR_VISIBLE_DEVICES let us see.
            devices = runtime.getDeviceCount()
        except RuntimeError as error:
            raise InputError(f"CuPy finds no working GPU driver or device ({error})") from None
        if not devices:
            raise InputError("no GPU device is visible; check CUDA_VISIBLE_DEVICES or ROCR_VISIBLE_DEVICES")
        index = _place_in_node(rank_in_node) % devices
        try:
            cupy.cuda.Device(index).use()
            model = runtime.getDeviceProperties(index)["name"].decode()
            # Our kernels and CuPy's own, which need more of the toolkit.
            self.download(self.group(self.upload(np.zeros(1, np.int32)), 1)[0])
        except (
            RuntimeError,
            OSError,
            ImportError,
            MemoryError,
            cupy.cuda.compiler.CompileException,
        ) as error:
            raise InputError(f"GPU {index} cannot compile or run a kernel ({error})") from None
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
