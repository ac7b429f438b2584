"""RawModule: builds the GPU's own text for the host, and runs a grid's threads in shuffled order."""

import ctypes
import math
import os
import re
from functools import cache
from pathlib import Path

import numpy as np

from particles.backend import compiler
from tests.gpu.stand_in.arrays import ndarray
from tests.gpu.stand_in.device import DEVICE, FENCE

SANITIZER = os.environ.get("STAND_IN_SANITIZER", "")  # its library must be preloaded


class CompileException(Exception):
    pass


@cache
def _library(code):
    kernel = re.compile(r"^KERNEL\((\w+)", re.MULTILINE)  # some are inside an #if
    names = dict.fromkeys(kernel.findall(code))
    exports = "".join(f"#ifdef HAS_{name}\nEXPORT({name})\n#endif\n" for name in names)
    marked = kernel.sub(r"#define HAS_\1\n\g<0>", code)
    text = Path(__file__).with_name("cuda.h").read_text() + marked + exports
    flags = [f"-fsanitize={SANITIZER}", "-g1"] if SANITIZER else []
    return ctypes.CDLL(str(compiler.build("stand-in", text, "-O1", "-w", *flags)))


class RawModule:
    def __init__(self, *, code, options):
        if not isinstance(options, tuple):
            raise TypeError("options must be a tuple")
        self._code = code

    def compile(self):
        _library(self._code)

    def get_function(self, name):
        return _Kernel(_library(self._code), name, int(re.search(r"#define BLOCK (\d+)", self._code)[1]))


class _Kernel:
    def __init__(self, library, name, launch_bound):
        self._name, self._launch, self._bound = name, library[f"launch_{name}"], launch_bound
        self._launch.argtypes = (ctypes.c_void_p, ctypes.c_int64, ctypes.c_int, ctypes.c_char_p)
        table = np.zeros((64, 3), np.int32)
        count = library[f"describe_{name}"](ctypes.c_void_p(table.ctypes.data))
        self._parameters = [(pointer, chr(kind), size) for pointer, kind, size in table[:count].tolist()]

    def __call__(self, grid, block, args):
        (blocks,), (threads,) = grid, block
        if not (0 < blocks < 2**31 and 0 < threads <= self._bound):
            raise RuntimeError(f"CUDA_ERROR_INVALID_VALUE: {self._name} launched as {grid}, {block}")
        if len(args) != len(self._parameters):
            raise TypeError(f"{self._name} takes {len(self._parameters)} arguments, not {len(args)}")
        values = [self._checked(given, *wanted) for given, wanted in zip(args, self._parameters, strict=True)]
        touched = [DEVICE.block_at(address) for value in values for address in _addresses(value) if address]
        order = DEVICE.random.permutation(blocks * threads)
        if SANITIZER == "thread":  # threads are dear, so only one is started past the last item
            order = order[order <= args[0]]
        _mark_fences(touched, "poison")
        self._launch(order.ctypes.data, len(order), threads, b"".join(value.tobytes() for value in values))
        _mark_fences(touched, "unpoison")
        DEVICE.launches[self._name] += 1
        DEVICE.enqueue()
        if not all(b[: len(FENCE)].tobytes() == FENCE == b[-len(FENCE) :].tobytes() for b in touched):
            raise RuntimeError(f"cudaErrorIllegalAddress: {self._name} wrote outside an array")

    def _checked(self, given, pointer, kind, size):
        """The bytes that CuPy would pass. It would pass the wrong ones without a word."""
        if isinstance(given, ndarray):
            if kind == "V":  # rows of a struct, or anything for void
                fits = size in (0, math.prod(given.shape[1:]) * given.dtype.itemsize)
            else:
                fits = (given.dtype.kind, given.dtype.itemsize) == (kind, size)
            if pointer and fits and given.flags.c_contiguous and given.device.id == DEVICE.current:
                return np.uint64(given.data.ptr)
        elif pointer:
            if isinstance(given, np.uint64) and given == 0:
                return given
        elif isinstance(given, np.generic | np.ndarray):
            passed = (given.size, given.dtype.kind, given.dtype.itemsize)
            if passed == (1, kind, size):
                return given
        raise TypeError(f"{self._name} takes {'a pointer to ' * pointer}{kind}{size}, not {given!r}")


def _mark_fences(blocks, how):
    """Lets AddressSanitizer see a read just outside an array."""
    for block in blocks if "address" in SANITIZER else ():
        for fence in (block[: len(FENCE)], block[-len(FENCE) :]):
            mark = ctypes.CDLL(None)[f"__asan_{how}_memory_region"]
            mark(ctypes.c_void_p(fence.ctypes.data), ctypes.c_size_t(len(FENCE)))


def _addresses(value):
    """The kernels' own integers are signed, so every unsigned word is a pointer."""
    if value.dtype.names:
        return [address for name in value.dtype.names for address in _addresses(value[name])]
    return value.ravel().tolist() if value.dtype == np.uint64 else []
