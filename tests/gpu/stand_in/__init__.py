"""A stand-in for CuPy that runs the GPU kernels on the host, and refuses at least all that CuPy refuses.

It has only the names that the program uses, and a test holds each against the real package.
"""

from types import ModuleType
from types import SimpleNamespace as Names

import numpy as np

from solvers import formula
from tests.gpu.stand_in import arrays, kernels
from tests.gpu.stand_in.device import DEVICE, Device, Event, Stream, get_elapsed_time

ELEMENTWISE = {
    *(name for name, _ in formula.FUNCTIONS.values()),
    *formula._ARITHMETIC.values(),
    *formula._LOGIC.values(),
    "isfinite",
} - {"where"}

PROPERTIES = {"name": b"stand-in on the host", "multiProcessorCount": 0, "maxThreadsPerMultiProcessor": 2048}

cupy, cupyx = ModuleType("cupy"), ModuleType("cupyx")
vars(cupy).update({name: arrays.on_device(getattr(np, name), scalars=True) for name in ELEMENTWISE})
vars(cupy).update(
    {name: arrays.on_device(getattr(np, name)) for name in ("argsort", "cumsum")},
    **{
        name: getattr(arrays, name)
        for name in (
            *("ndarray", "empty", "zeros", "full", "asarray", "asnumpy", "ascontiguousarray"),
            *("concatenate", "flatnonzero", "where"),
        )
    },
    RawModule=kernels.RawModule,
    get_default_memory_pool=lambda: Names(free_bytes=lambda: 0),
    cuda=Names(
        Device=Device,
        Event=Event,
        get_elapsed_time=get_elapsed_time,
        get_current_stream=Stream,
        compiler=Names(CompileException=kernels.CompileException),
        runtime=Names(
            is_hip=False,
            getDevice=lambda: DEVICE.current,
            getDeviceCount=DEVICE.count,
            getDeviceProperties=lambda device: PROPERTIES,
            memGetInfo=lambda: (DEVICE.capacity - DEVICE.used, DEVICE.capacity),
        ),
    ),
)
cupyx.empty_pinned = arrays.empty_pinned
MODULES = {"cupy": cupy, "cupyx": cupyx}
