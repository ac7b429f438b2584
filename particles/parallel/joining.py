"""Finds the team that this process belongs to. MPI is loaded only if there are other ranks."""

import os
import warnings
from typing import Any

from particles.parallel.launcher import Launch, launch
from particles.parallel.team import Team
from solvers.errors import InputError


def team_of(comm: Any) -> Team:
    """The team of an mpi4py communicator, or of this process alone for None."""
    if comm is None:
        return Team()
    if not hasattr(comm, "Iallreduce"):
        raise InputError(f"comm must be an mpi4py communicator or None, not {type(comm).__name__}")
    from particles.parallel.mpi import MpiTeam

    return MpiTeam.of(comm) if comm.size > 1 else Team()


def launched_team() -> Team:
    """All the processes that mpirun or srun started. Refuses to let them run as separate copies."""
    told = launch()
    if told.size == 1:
        return Team()
    try:
        return team_of(_world(told))
    except InputError:
        if told.size is None and told.rank == 0:
            return Team()  # it may well be alone; if it is not, the others refuse
        raise


def _world(told: Launch) -> Any:
    started = f"started as {told.size} ranks" if told.size else f"started as rank {told.rank} of several"
    remedy = "Use that MPI's mpirun, or install mpi4py for the launcher's"
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of what is refused below
            import mpi4py

            if told.size is None:  # so that the library can be looked at before it starts
                mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
            from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            f"{started}, but mpi4py cannot be loaded ({str(error).splitlines()[0]}); "
            "install the `mpi` extra, or mpi4py for this machine's MPI"
        ) from None
    vendor = MPI.get_vendor()[0]
    if not MPI.Is_initialized():
        if "PMIX_RANK" in os.environ and _lacks_pmix(MPI.Get_library_version()):
            raise InputError(f"{started} through PMIx, which mpi4py's {vendor} was built without. {remedy}")
        MPI.Init_thread()
    size = MPI.COMM_WORLD.size
    if (size != told.size) if told.size else (size <= told.rank):
        raise InputError(
            f"{started}, but mpi4py sees {size}: it uses {vendor}, which is not the launcher's MPI. {remedy}"
        )
    return MPI.COMM_WORLD


def _lacks_pmix(version: str) -> bool:
    """MPICH lists the options that it was built with, and aborts under PMIx unless that is among them."""
    return "MPICH configure:" in version and "pmix" not in version.lower()
