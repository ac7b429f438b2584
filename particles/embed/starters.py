"""The files that `particles init` writes for a solver."""

import os
import shlex
import sys
from dataclasses import dataclass
from pathlib import Path

TEMPLATES = Path(__file__).resolve().parent / "templates"


@dataclass(frozen=True)
class Starter:
    about: str
    config: str  # in templates/common
    advice: str


STARTERS = {
    "solver-c": Starter(
        "A tiny MPI solver in C, with two-way coupling.", "solver.yaml", "Run it with: make run"
    ),
    "solver-fortran": Starter("The same in Fortran.", "solver.yaml", "Run it with: make run"),
    "nek5000": Starter(
        "A file for a Nek5000 .usr to include.",
        "particles.yaml",
        "The top of particles_nek.f has the lines to add.",
    ),
    "nekrs": Starter(
        "A header for a nekRS .udf to include.",
        "particles.yaml",
        "The top of particles_nekrs.hpp has the lines to add. It has not run on a GPU.",
    ),
    "neko": Starter(
        "A module for a Neko user file (untried).",
        "particles.yaml",
        "The top of particles_neko.f90 has the lines to add. It has never been run.",
    ),
}


def starter_files(name: str) -> dict[str, bytes]:
    """By name. A Makefile gets this installation's programs, so that it works with no environment active."""
    paths = [*sorted((TEMPLATES / name).iterdir()), TEMPLATES / "common" / STARTERS[name].config]
    files = {path.name: path.read_bytes() for path in paths}
    if "Makefile" in files:
        python = Path(sys.executable)
        own_mpi = python.with_name("mpicc").exists()  # from the `mpi` extra
        programs = {
            "PARTICLES": [str(python), "-m", "particles"],
            "MPICC": [str(python.with_name("mpicc")) if own_mpi else "mpicc"],
            "MPIRUN": [str(python.with_name("mpirun")) if own_mpi else "mpirun"],
        }
        for key, words in programs.items():
            command = shlex.join(words).replace("$", "$$").replace("#", r"\#")
            files["Makefile"] = files["Makefile"].replace(f"@{key}@".encode(), os.fsencode(command))
    return files
