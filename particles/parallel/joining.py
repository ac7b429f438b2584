"""Finds the team that this process belongs to. MPI is loaded only if there are other ranks."""

import warnings
from typing import Any

from particles.parallel.launcher import launched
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
    size, _ = launched()
    if size == 1:
        return Team()
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of what is refused below
            from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            f"started as {size} MPI ranks, but mpi4py cannot be loaded ({str(error).splitlines()[0]}); "
            "install the `mpi` extra, or mpi4py for this machine's MPI"
        ) from None
    if MPI.COMM_WORLD.size != size:
        raise InputError(
            f"started as {size} ranks, but mpi4py sees {MPI.COMM_WORLD.size}: it uses {MPI.get_vendor()[0]}, "
            "which is not the launcher's MPI. Use that MPI's mpirun, or install mpi4py for the launcher's"
        )
    return team_of(MPI.COMM_WORLD)
