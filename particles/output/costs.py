"""The cost table, with the rows of the paper's Table 1."""

from dataclasses import dataclass
from statistics import fmean
from typing import Any

from particles.tracking.timers import APART, PHASES

BETWEEN_RANKS = ("Balance", "Communication")  # rows that one rank's table leaves out


@dataclass(frozen=True)
class CostRow:
    name: str
    depth: int  # 0 for a whole, 1 for a part of one, and so on
    seconds: float  # on the slowest rank
    mean_seconds: float
    multiple: float | None  # of FluidSolve, or of the user's own solver
    nanoseconds: float | None  # a particle-step


def cost_rows(summary: dict[str, Any], solver_seconds_per_step: float | None = None) -> list[CostRow]:
    """From a run's summary. The rows that are no part of a step have only seconds."""
    solver = solver_seconds_per_step or summary["solver_seconds_per_step"]
    unit = solver * summary["steps"] if solver else summary["timings"]["FluidSolve"]
    work = summary["particle_steps"]
    rows = []
    for name, seconds in summary["timings"].items():
        depth, parent = 0, PHASES.get(name)
        while parent:
            depth, parent = depth + 1, PHASES[parent]
        multiple = seconds / unit if name in PHASES and unit else None
        each = 1e9 * seconds / work if name in PHASES and work else None
        rows.append(CostRow(name, depth, seconds, fmean(summary["ranks"][name]), multiple, each))
    return rows


def unit_name(summary: dict[str, Any]) -> str:
    return "your solver" if summary["solver_seconds_per_step"] else "FluidSolve"


def imbalance(summary: dict[str, Any]) -> float:
    """The busiest rank's particle-steps over the mean."""
    work = summary["ranks"]["particle_steps"]
    return max(work) / fmean(work) if any(work) else 1.0


def cost_table(summary: dict[str, Any]) -> str:
    parallel, solver = summary["rank_count"] > 1, summary["solver_seconds_per_step"]
    # A frozen flow costs next to nothing, so multiples of it say nothing.
    compared = bool(solver) or not summary.get("steady")
    header = ["seconds", *["mean of ranks"] * parallel, *[f"x {unit_name(summary)}"] * compared]
    header.append("ns/particle-step")
    lines = ["Phase".ljust(16) + "".join(f"  {title:>9}" for title in header)]
    for row in cost_rows(summary):
        if row.name == APART[0]:
            lines.append("Timed apart:")
        if row.name in BETWEEN_RANKS and not parallel:
            continue
        cells = [f"{row.seconds:.3f}", *[f"{row.mean_seconds:.3f}"] * parallel]
        figures = [*[row.multiple] * compared, row.nanoseconds]
        cells += ["" if value is None else f"{value:.2f}" for value in figures]
        aligned = "".join(
            f"  {cell:>{max(9, len(title))}}" for cell, title in zip(cells, header, strict=True)
        )
        lines.append(f"{'  ' * row.depth + row.name:16}{aligned}".rstrip())
    if not compared:
        lines.append("The flow is frozen; set output.solver_seconds_per_step to compare with your solver.")
    elif not solver and not summary.get("live"):
        lines.append(
            "The flow is only read or evaluated, not solved; output.solver_seconds_per_step sets another unit."
        )
    if parallel:
        lines.append(
            f"{summary['migrations']} migrations; load imbalance {imbalance(summary):.2f} (most particles over "
            "the mean). Communication, waiting included, is also counted in the rows above."
        )
    return "\n".join(lines)
