"""Where the C library enters Python. No exception gets past here, and nothing heavy is imported before `load`."""

import ctypes
import io
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from particles.parallel.launcher import PeerError
from solvers.errors import InputError

if TYPE_CHECKING:
    from particles.embed.calls import Calls

OK, FAILED, BAD_INPUT = range(3)  # as in particles.h
MESSAGE_SIZE = 4096  # as in request.h


class Request(ctypes.Structure):
    """As in request.h."""

    _fields_ = (
        ("call", ctypes.c_char_p),
        *((name, ctypes.c_int) for name in ("comm", "rank", "ranks")),
        *((name, ctypes.c_int) for name in ("dim", "points", "elements", "storage", "width", "mode")),
        ("time", ctypes.c_double),
        ("fields", ctypes.c_void_p * 3),
        ("integers", ctypes.c_void_p),
        ("tags", ctypes.c_void_p),
        *((name, ctypes.c_char_p) for name in ("name", "config", "out")),
        ("message", ctypes.c_void_p),
    )


class _Entry:
    def __init__(self) -> None:
        self._calls: Calls | None = None

    def __call__(self, pointer: Any) -> int:
        request = pointer.contents
        try:
            self._answer(request.call.decode(), request)
        except (InputError, OSError, PeerError) as error:
            return _fail(request, str(error), BAD_INPUT if isinstance(error, InputError) else FAILED)
        except BaseException as error:
            traceback.print_exc()  # a fault of ours; the other ranks have a PeerError with the same words
            return _fail(request, f"rank {request.rank} failed: {error}", FAILED)
        return OK

    def _answer(self, call: str, request: Request) -> None:
        if call == "load":
            with _one_blas_thread():
                self._load(request)
        elif self._calls is None:
            raise InputError(f"particles_{call} needs a successful call of particles_mesh first")
        else:
            self._calls.answer(call, request)

    def _load(self, request: Request) -> None:
        import scipy.linalg  # noqa: F401 (it has a BLAS of its own)

        from particles.embed.calls import Calls
        from particles.embed.solver_mpi import load_mpi

        for stream in (sys.stdout, sys.stderr):  # Python never exits here, so it would never flush them
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace", line_buffering=True)
        if self._calls and self._calls.running:
            raise InputError("particles_mesh was called during a run; call particles_finish first")
        self._calls = None
        self._calls = Calls(load_mpi(request.ranks))


def _fail(request: Request, message: str, code: int) -> int:
    text = message.encode(errors="backslashreplace")[: MESSAGE_SIZE - 1] + b"\0"
    ctypes.memmove(request.message, text, len(text))
    return code


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """NumPy's idle threads would spin on the solver's cores. It reads this as it loads."""
    unset = "OPENBLAS_NUM_THREADS" not in os.environ
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        yield
    finally:
        if unset:
            del os.environ["OPENBLAS_NUM_THREADS"]


_HANDLER = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.POINTER(Request))(_Entry())
ADDRESS = ctypes.cast(_HANDLER, ctypes.c_void_p).value
