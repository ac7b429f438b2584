"""What the ranks say to each other in a step. These are counts, so the ranks may outnumber the cores."""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from particles.bench import cases
from particles.bench.scaling import find_mpirun, run_command, written
from particles.bench.timing import Bench, Row
from particles.output.results import open_run
from solvers.errors import InputError


def measure(bench: Bench) -> list[Row]:
    mpirun = find_mpirun()
    if mpirun is None:
        raise InputError("the traffic benchmark needs mpirun and mpi4py; install the `mpi` extra")
    config = cases.channel_case({"kind": "random", "count": bench.size(50_000, 100)}, bench.size(12, 2))
    config["time"]["end"] = bench.size(300, 3) * config["time"]["dt"]
    settings = [(2, 0.1)] if bench.quick else [(2, 0.1), (4, 0.1), (8, 0.1), (16, 0.1), (16, 0.01)]
    rows, first = [], None
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for ranks, threshold in settings:
            command = run_command(written(folder, config), f"--set=migration.threshold={threshold}")
            subprocess.run([mpirun, "-n", str(ranks), *command], check=True, capture_output=True)
            ends = open_run(folder / "run").frame(-1).x
            first = ends if first is None else first
            if not abs(ends - first).max() <= 1e-10:
                raise ArithmeticError(f"{ranks} ranks gave other positions than {settings[0][0]}")
            summary = json.loads((folder / "run" / "run.json").read_text())
            each = {
                key: float(np.mean(summary["ranks"][key])) / summary["steps"]
                for key in ("bytes", "messages", "collectives")
            }
            rows.append(
                {"ranks": ranks, "threshold": float(threshold), "migrations": summary["migrations"]}
                | {f"{key} a rank a step": value for key, value in each.items()}
                | {"bytes a particle-step": sum(summary["ranks"]["bytes"]) / summary["particle_steps"]}
            )
    return rows
