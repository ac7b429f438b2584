"""The paper's Table 1: the cost of each phase as the particles a grid point grow."""

from pathlib import Path

from particles.bench import cases
from particles.bench.timing import Bench, Row
from particles.report import write_report
from particles.simulation import run
from particles.tracking.timers import APART

LOADS = (0.01, 0.10, 0.23, 0.50, 1.02, 5.03)


def measure(bench: Bench, out: Path, solver_seconds_per_step: float | None) -> list[Row]:
    rows, folders = [], []
    for load in LOADS:
        config = cases.channel_case({"kind": "lattice", "per_grid_point": load}, bench.size(12, 2))
        config["time"]["end"] = bench.size(100, 2) * config["time"]["dt"]
        result = run(
            config, out=out / f"load-{load:.2f}", backend=bench.backend.name, threads=1, overwrite=True
        )
        if (
            result.ledger.in_flight != result.ledger.released
            or abs(result.frame(-1).x[:, 1]).max() > 1 + 1e-12
        ):
            raise ArithmeticError(f"particles left the channel: {result.ledger}")
        rows.append({"a grid point": load, "particles": result.ledger.released, **result.timings})
        folders.append(result.path)
    page = write_report(folders, out / "table1", solver_seconds_per_step=solver_seconds_per_step)
    print(f"The table as the paper has it, and its plot, are in {page}")
    return [
        {key: value for key, value in row.items() if key not in (*APART, "Communication")} for row in rows
    ]
