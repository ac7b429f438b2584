"""The cost of one run: its table, and the plots by phase, over time and across ranks."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from particles.output.costs import BETWEEN_RANKS, cost_rows, imbalance, unit_name
from particles.report.page import Page, Plot
from particles.report.style import COUNT, GREY, INK, legend, panels
from particles.report.tables import Cell, Row, Table, shown

Summary = dict[str, Any]

INTERVALS = 50  # of the cost over time
# The phases that add up to a step.
COLOURS = {
    "FluidSolve": "#b6bfcc",
    "Interpolate": "#2f7fc1",
    "ParticleRHS": "#7cc242",
    "Integrate": "#e3c21f",
    "Find": "#e5534b",
    "ParticleBC": "#a688f2",
    "Migrate": "#3fc9a0",
}
NOT_COMPARABLE = (
    "FluidSolve here only evaluates a formula or interpolates stored snapshots. It is no Navier-Stokes "
    "solve, so multiples of it are not comparable with the paper's. Give your own solver's cost with "
    "--solver-seconds-per-step to compare."
)


def unit_note(summaries: list[Summary]) -> str:
    """What the multiples are multiples of. Either every run has a solver's cost, or none has."""
    costs = sorted({summary["solver_seconds_per_step"] or 0 for summary in summaries})
    if any(costs):
        return (
            f"Multiples are of your solver, at {' or '.join(f'{cost:g}' for cost in costs)} seconds a step."
        )
    if all(summary.get("live") for summary in summaries):
        return "FluidSolve is the time that your solver took between the tracker's steps."
    if any(summary["physics"]["flow"]["kind"] == "python" for summary in summaries):
        return (
            "FluidSolve is the time spent in the flow object. Unless that is a Navier-Stokes solve, "
            "multiples of it are not comparable with the paper's; give a solver's cost with "
            "--solver-seconds-per-step."
        )
    return NOT_COMPARABLE


def describe_costs(page: Page, summary: Summary) -> None:
    page.section("Cost")
    page.table(_table(summary), "cost")
    if not summary["steps"]:
        return
    seconds = Table.of({"phase": list(COLOURS), "seconds": [summary["timings"][phase] for phase in COLOURS]})
    caption = "The phases of a step, each on its slowest rank."
    page.plot("breakdown", Plot(_breakdown(summary), seconds, caption))
    if summary["cost_history"]["rows"]:
        caption = "Measured on rank 0. Spikes, as when very few particles fly, may run off the top."
        history = summary["cost_history"]
        totals = Table(history["columns"], [Row(time, rest) for time, *rest in history["rows"]])
        page.plot("cost-over-time", Plot(_history(summary), totals, caption))
    if summary["rank_count"] > 1:
        caption = (
            f"The busiest rank had {imbalance(summary):.2f} times the mean particle-steps, and there "
            f"were {summary['migrations']:,} migrations. Each phase includes its share of Communication."
        )
        ranks = Table.of({"rank": np.arange(summary["rank_count"]), **summary["ranks"]})
        page.plot("ranks", Plot(_ranks(summary), ranks, caption))


def _table(summary: Summary) -> Table:
    parallel = summary["rank_count"] > 1
    header: list[Cell] = ["Phase", "seconds", *["mean of ranks"] * parallel]
    rows = [
        Row(row.name, [row.seconds, *[row.mean_seconds] * parallel, row.multiple, row.nanoseconds], row.depth)
        for row in cost_rows(summary)
        if parallel or row.name not in BETWEEN_RANKS
    ]
    return Table([*header, f"x {unit_name(summary)}", "ns/particle-step"], rows, unit_note([summary]))


def _breakdown(summary: Summary) -> Figure:
    figure, (axes,) = panels(2.9)
    seconds = {phase: summary["timings"][phase] for phase in COLOURS}
    whole = summary["timings"]["ParticleSolve"]
    labels = [
        f"{shown(value)} s"
        + (f"  ({value / whole:.0%} of ParticleSolve)" if whole and phase != "FluidSolve" else "")
        for phase, value in seconds.items()
    ]
    bars = axes.barh(list(seconds), list(seconds.values()), 0.7, color=list(COLOURS.values()))
    axes.bar_label(bars, labels, padding=5, fontsize=9)
    axes.set(title="Where the time went", xlabel="seconds", xmargin=0.6)
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    axes.tick_params(axis="y", length=0)
    return figure


def _history(summary: Summary) -> Figure:
    figure, (left, right) = panels(3.2, 2, sharex=True)
    history, start = summary["cost_history"], summary["physics"]["time"]["start"]
    rows = np.array(history["rows"], float)
    rows = rows[:: -max(1, len(rows) // INTERVALS)][::-1]  # running totals, so this merges intervals
    totals = dict(zip(history["columns"], rows.T, strict=True))
    edges = np.append(start, totals.pop("time"))
    spent = {name: np.diff(total, prepend=0) for name, total in totals.items()}
    work = np.where(spent["particle_steps"] > 0, spent["particle_steps"], np.nan)
    for axes, phases, scale in (
        (left, list(COLOURS), 1 / abs(np.diff(edges))),
        (right, list(COLOURS)[1:], np.nan_to_num(1e9 / work)),
    ):
        floor = np.zeros(len(work))
        for phase in phases:
            top = floor + spent[phase] * scale
            axes.stairs(top, edges, baseline=floor, fill=True, color=COLOURS[phase], linewidth=0)
            floor = top
        ceiling = min(1.05 * floor.max(), 4 * np.median(floor[floor > 0])) if floor.any() else 1
        axes.set(xlabel="time", xlim=(edges[0], edges[-1]), ylim=(0, ceiling))
    left.set_title("Seconds per unit of simulated time")
    right.set_title("Nanoseconds a particle-step")
    legend(right, list(COLOURS)[::-1], list(COLOURS.values())[::-1])
    return figure


def _ranks(summary: Summary) -> Figure:
    figure, (left, right) = panels(3.2, 2, sharex=True)
    ranks, number = summary["ranks"], np.arange(summary["rank_count"])
    width = 0.7 if len(number) <= 64 else 1.0
    left.bar(number, ranks["particle_steps"], width, color=GREY)
    left.axhline(np.mean(ranks["particle_steps"]), color=INK, linewidth=1, linestyle="--")
    left.set(title="Particle-steps, and their mean", xlabel="rank")
    left.yaxis.set_major_formatter(COUNT)
    floor = np.zeros(len(number))
    for phase, colour in COLOURS.items():
        right.bar(number, ranks[phase], width, bottom=floor, color=colour)
        floor = floor + ranks[phase]
    right.set(title="Seconds", xlabel="rank", ylim=(0, 1.05 * floor.max()))
    right.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(right, list(COLOURS)[::-1], list(COLOURS.values())[::-1])
    return figure
