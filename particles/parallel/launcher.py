"""What mpirun or srun tells a process, known before MPI or NumPy is loaded."""

import os
from dataclasses import dataclass
from pathlib import Path


class PeerError(RuntimeError):
    """Another rank failed, and reports why."""


@dataclass(frozen=True)
class Launch:
    rank: int = 0
    size: int | None = 1  # None where the launcher leaves it to MPI to say


def launch() -> Launch:
    """A process inherits the variables of every launcher above it, so the innermost is looked for first."""
    found = _read("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE")
    found = found or _read("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE")
    in_shell = _in_interactive_step()
    if not in_shell or "MPI_LOCALNRANKS" in os.environ:  # srun sets PMI_SIZE too, but only Hydra sets this
        found = found or _read("PMI_RANK", "PMI_SIZE")
    found = found or _read("PALS_RANKID")
    if not os.environ.get("PMIX_NAMESPACE", "slurm").startswith("slurm"):
        found = found or _read("PMIX_RANK")
    if not in_shell:
        found = found or _read("SLURM_PROCID", "SLURM_STEP_NUM_TASKS")
        found = found or _read("PMIX_RANK") or _read("PMI_RANK")
    return found or Launch()


def launched() -> tuple[int, int]:
    """How many ranks there are at least, and this rank."""
    found = launch()
    return found.size or found.rank + 1, found.rank


def _read(rank_name: str, size_name: str | None = None) -> Launch | None:
    rank = _number(rank_name)
    size = _number(size_name) if size_name else None
    return None if rank is None or (size_name and not size) else Launch(rank, size)


def _number(name: str) -> int | None:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else None


def _in_interactive_step() -> bool:
    """Whether this was typed into the shell of `srun --pty`, which is task 0 of a step whose others never come.

    The tasks of a further srun from that shell inherit its variables, but not its terminal.
    """
    task = _number("SLURM_TASK_PID")
    if "SLURM_PTY_PORT" not in os.environ or _number("SLURM_PROCID") or task == os.getpid():
        return False
    try:
        _, parent, _, _, terminal, *_ = Path(f"/proc/{task}/stat").read_text().rpartition(")")[2].split()
        return terminal != "0" or not Path(f"/proc/{parent}/comm").read_text().startswith("slurmstepd")
    except OSError:
        return True
