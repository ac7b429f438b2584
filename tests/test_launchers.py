import os

import pytest

from particles.parallel.launcher import Launch, launch
from tests.support import needs_mpi, particles

STEP = {"SLURM_STEP_NUM_TASKS": 2, "SLURM_PROCID": 0, "SLURM_TASK_PID": os.getppid()}
SHELL = STEP | {"SLURM_PTY_PORT": 40405}


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        (STEP, Launch(0, 2)),
        (STEP | {"PMIX_RANK": 0, "PMIX_NAMESPACE": "slurm.pmix.7.0"}, Launch(0, 2)),
        (SHELL, Launch(0, 1)),
        (SHELL | {"PMI_RANK": 0, "PMI_SIZE": 2}, Launch(0, 1)),
        (SHELL | {"PMIX_RANK": 0, "PMIX_NAMESPACE": "slurm.pmix.7.0"}, Launch(0, 1)),
        (SHELL | {"SLURM_TASK_PID": os.getpid()}, Launch(0, 2)),
        (SHELL | {"SLURM_PROCID": 1}, Launch(1, 2)),
        (SHELL | {"PMI_RANK": 2, "PMI_SIZE": 3, "MPI_LOCALNRANKS": 3}, Launch(2, 3)),
        (
            SHELL | {"PMI_RANK": 0, "PMI_SIZE": 2, "OMPI_COMM_WORLD_RANK": 3, "OMPI_COMM_WORLD_SIZE": 4},
            Launch(3, 4),
        ),
        (STEP | {"PMIX_RANK": 5, "PMIX_NAMESPACE": "prterun-node-1@1"}, Launch(5, None)),
        ({"PMIX_RANK": 1}, Launch(1, None)),
        ({"PALS_RANKID": 0}, Launch(0, None)),
        ({"SLURM_PROCID": 0, "SLURM_NTASKS": 8}, Launch(0, 1)),  # a batch script
    ],
)
def test_the_innermost_launcher_counts_and_an_interactive_shell_is_none(monkeypatch, variables, expected):
    monkeypatch.setattr(os, "environ", {name: str(value) for name, value in variables.items()})
    assert launch() == expected


@needs_mpi
@pytest.mark.slow
@pytest.mark.parametrize("name", ["PMIX_RANK", "PALS_RANKID"])
def test_a_rank_that_mpi_cannot_join_to_the_others_does_not_run_as_a_copy(tmp_path, name):
    done = particles("run", "absent.yaml", "--out", tmp_path / "out", env=os.environ | {name: "1"})
    assert done.returncode == 2 and "started as rank 1 of several" in done.stderr
