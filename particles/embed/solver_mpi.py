"""Loads mpi4py on top of the MPI that the solver has started, or says why it cannot."""

import ctypes
import importlib.util
import os
import sys
from pathlib import Path
from typing import Any

from particles.backend import compiler
from particles.embed.linking import AS_C
from particles.parallel.launcher import launched
from solvers.errors import InputError

OPEN_MPI_SYMBOL = "ompi_mpi_comm_world"  # every program that is built for Open MPI refers to it
REBUILD = "MPICC=<the solver's mpicc> pip install --force-reinstall --no-cache-dir --no-binary mpi4py mpi4py"


def load_mpi(ranks: int) -> Any:
    """The module mpi4py.MPI, or None if the solver is one process. `ranks` is as in ranks.c. Not collective."""
    solver = ctypes.CDLL(None)
    if ranks == 1:
        if (started := launched()[0]) > 1 and not _is_running(solver):
            raise InputError(
                f"the solver was started as {started} ranks, but no running MPI is to be seen in it. Call "
                "particles_mesh after MPI_Init, and link the solver to MPI's shared library"
            )
        return None
    try:
        import mpi4py
    except ImportError:
        raise InputError(f"{sys.executable} has no mpi4py, which a solver on several ranks needs") from None
    if "mpi4py.MPI" not in sys.modules:
        # Starting MPI, ending it and handling its errors are the solver's business.
        mpi4py.rc(initialize=False, finalize=False, errors="default")
        _require_same_family(solver)
        _lend_name(solver)
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"mpi4py cannot be loaded with the solver's {_name(solver)} ({error}). Rebuild it: {REBUILD}"
        ) from None
    if not MPI.Is_initialized():
        raise _mismatch(f"its own copy of {MPI.get_vendor()[0]}", solver)
    return MPI


def _is_running(solver: ctypes.CDLL) -> bool:
    flag = ctypes.c_int(0)
    if hasattr(solver, "MPI_Initialized"):
        solver.MPI_Initialized(ctypes.byref(flag))
    return bool(flag.value)


def _name(solver: ctypes.CDLL) -> str:
    text, length = ctypes.create_string_buffer(8192), ctypes.c_int()
    solver.MPI_Get_library_version(text, ctypes.byref(length))
    first = text.value.decode(errors="replace").splitlines()[0].partition(",")[0]
    return " ".join(first.replace("Version:", "").split())


def _mismatch(theirs: str, solver: ctypes.CDLL) -> InputError:
    return InputError(f"mpi4py uses {theirs}, but the solver runs on {_name(solver)}. Rebuild it: {REBUILD}")


def _require_same_family(solver: ctypes.CDLL) -> None:
    """Looks at the file, since merely importing it would hand the solver's MPI another's handles."""
    spec = importlib.util.find_spec("mpi4py.MPI")
    if spec and spec.origin:
        for_open_mpi = OPEN_MPI_SYMBOL.encode() in Path(spec.origin).read_bytes()
        if for_open_mpi != hasattr(solver, OPEN_MPI_SYMBOL):
            raise _mismatch("Open MPI" if for_open_mpi else "MPICH", solver)


def _lend_name(solver: ctypes.CDLL) -> None:
    """mpi4py's wheels ask for libmpi.so.12, but Debian's and Cray's MPICH have other names.

    An empty library of that name satisfies them, and their calls then go to the solver's MPI.
    """
    if sys.platform != "linux" or hasattr(solver, OPEN_MPI_SYMBOL):
        return
    try:
        ctypes.CDLL("libmpi.so.12", os.RTLD_NOLOAD)
    except OSError:
        ctypes.CDLL(str(compiler.build("libmpi", "typedef int nothing;", *AS_C, "-Wl,-soname,libmpi.so.12")))
