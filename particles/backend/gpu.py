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
# A bound on the bytes of stack a thread in any kernel; `walk` at order 15 has most. At a kernel's first launch the
# driver sets its stack aside for every thread that the device can hold.
LARGEST_STACK = 11_000
DRIVERS = ("/dev/nvidiactl", "/dev/kfd")  # CUDA and ROCm
NO_DEVICE = 100  # cudaErrorNoDevice, and hipErrorNoDevice

# A process's place in its node according to MPICH, Open MPI, MVAPICH and srun; in the order of LAUNCHERS.
LOCAL_RANKS = ("MPI_LOCALRANKID", "OMPI_COMM_WORLD_LOCAL_RANK", "MV2_COMM_WORLD_LOCAL_RANK", "SLURM_LOCALID")


class UnusableDevice(InputError):
    """There is a GPU, but something that it needs is missing or broken."""


def _refusal(message: str) -> InputError:
    """For a failure that leaves open whether there is a device; a loaded driver says that there is."""
    return (UnusableDevice if any(map(os.path.exists, DRIVERS)) else InputError)(message)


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
        raise _refusal(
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
            refusal = InputError if getattr(error, "status", None) == NO_DEVICE else _refusal
            raise refusal(f"CuPy finds no working GPU driver or device ({error})") from None
        if not devices:
            raise InputError("no GPU device is visible; check CUDA_VISIBLE_DEVICES or ROCR_VISIBLE_DEVICES")
        index = _place_in_node(rank_in_node) % devices
        try:
            cupy.cuda.Device(index).use()
            properties = runtime.getDeviceProperties(index)
            self._probe()
        except (
            RuntimeError,
            OSError,
            ImportError,
            MemoryError,
            cupy.cuda.compiler.CompileException,
        ) as error:
            raise UnusableDevice(f"GPU {index} cannot compile or run a kernel ({error})") from None
        self.description = f"gpu {index} of {devices}, {properties['name'].decode()}"
        self._stacks = (
            LARGEST_STACK * properties["multiProcessorCount"] * properties["maxThreadsPerMultiProcessor"]
        )

    def _probe(self) -> None:
        """Tries our kernels, and each kind of CuPy's own that we use. Those need headers, but no library."""
        xp, keys = self.xp, self.upload(np.zeros(2, np.int32))
        self.group(keys, 1)
        self.download(
            xp.sin(xp.concatenate([xp.argsort(keys), xp.flatnonzero(keys)]).astype(float)).sum(axis=0)
        )

    def upload(self, array: np.ndarray) -> Array:
        return self.xp.asarray(np.ascontiguousarray(array))

    def download(self, array: Array) -> np.ndarray:
        return self.xp.asnumpy(array)

    def free_bytes(self) -> int:
        free = self.xp.cuda.runtime.memGetInfo()[0] + self.xp.get_default_memory_pool().free_bytes()
        return max(0, free - self._stacks)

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
