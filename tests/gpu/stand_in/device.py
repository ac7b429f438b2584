"""The pretended device: its memory, its stream, and what has crossed its bus."""

import math
import os
import weakref
from bisect import bisect_right, insort
from collections import Counter

import numpy as np

FENCE = b"\xa5" * 64  # on both sides of every allocation
LAUNCH_MILLISECONDS = 1.0  # the device's clock counts kernel launches, so that timers can be checked exactly


class OutOfMemoryError(MemoryError):
    pass


class _State:
    def __init__(self):
        self.used, self._starts, self._blocks = 0, [], {}
        self.reset()

    def reset(self):
        self.capacity, self.current = 16 << 30, 0
        self.traffic = Counter()  # bytes: up, down, pinned (of those two) and direct (shown to MPI)
        self.launches = Counter()
        self.clock = self.finished = 0  # operations that were queued, and that the host has waited for
        self.waits = 0  # times that the host has stopped for the device
        self.random = np.random.default_rng(0)

    def count(self):
        visible = [name for name in os.environ.get("CUDA_VISIBLE_DEVICES", "0").split(",") if name]
        if not visible:
            raise RuntimeError("cudaErrorNoDevice: no CUDA-capable device is detected")
        return len(visible)

    def allocate(self, shape, dtype):
        """Full of NaN or of huge integers, as fresh memory may be."""
        size = math.prod(shape) * dtype.itemsize
        if self.used + size > self.capacity:
            raise OutOfMemoryError(
                f"Out of memory allocating {size:,} bytes (allocated so far: {self.used:,} bytes)."
            )
        block = np.full(size + 2 * len(FENCE), FENCE[0], np.uint8)
        start = block.ctypes.data + len(FENCE)
        self.used += size
        self._blocks[start] = weakref.ref(block, lambda _: self._free(start, size))
        insort(self._starts, start)
        values = block[len(FENCE) : -len(FENCE)].view(dtype).reshape(shape)
        if dtype.kind == "f":
            values[...] = np.nan
        return values

    def _free(self, start, size):
        self.used -= size
        self._starts.remove(start)
        del self._blocks[start]

    def block_at(self, address):
        """The allocation, with its fences, that an address points into."""
        if place := bisect_right(self._starts, address):
            start = self._starts[place - 1]
            block = self._blocks[start]()
            if address - start <= len(block) - 2 * len(FENCE):
                return block
        raise RuntimeError(f"cudaErrorIllegalAddress: {address:#x} is not in device memory")

    def enqueue(self):
        self.clock += 1

    def synchronize(self):
        self.waits += 1
        self.finished = self.clock


DEVICE = _State()


class Device:
    def __init__(self, device):
        self.id = device

    def use(self):
        if not 0 <= self.id < DEVICE.count():
            raise RuntimeError("cudaErrorInvalidDevice: invalid device ordinal")
        DEVICE.current = self.id


class Stream:
    def synchronize(self):
        DEVICE.synchronize()


class Event:
    def record(self):
        DEVICE.enqueue()
        self._clock, self._launches = DEVICE.clock, DEVICE.launches.total()

    def synchronize(self):
        DEVICE.waits += self._clock > DEVICE.finished
        DEVICE.finished = max(DEVICE.finished, self._clock)


def get_elapsed_time(start_event, end_event):
    if max(start_event._clock, end_event._clock) > DEVICE.finished:
        raise RuntimeError("cudaErrorNotReady: device not ready")
    return LAUNCH_MILLISECONDS * (end_event._launches - start_event._launches)
