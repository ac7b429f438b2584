"""What mpirun or srun tells a process, known before MPI or NumPy is loaded."""

import os

# The rank count and rank as set by MPICH, Open MPI, MVAPICH and srun. srun comes last because the
# others may run inside a Slurm step.
LAUNCHERS = (
    ("PMI_SIZE", "PMI_RANK"),
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("MV2_COMM_WORLD_SIZE", "MV2_COMM_WORLD_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


class PeerError(RuntimeError):
    """Another rank failed, and reports why."""


def launched() -> tuple[int, int]:
    """The rank count and this rank, according to the launcher's environment."""
    for size, rank in LAUNCHERS:
        if os.environ.get(size, "").isdigit() and os.environ.get(rank, "").isdigit():
            return int(os.environ[size]), int(os.environ[rank])
    return 1, 0
