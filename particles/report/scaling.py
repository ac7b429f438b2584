"""The costs of several runs: Table 1 of Mittal et al., and cost against particles a grid point."""

import numpy as np
from matplotlib.figure import Figure

from particles.output.costs import CostRow, cost_rows, unit_name
from particles.report.costs import COLOURS, Summary, unit_note
from particles.report.page import Page, Plot
from particles.report.style import GREY, INK, legend, panels, plain_log_ticks
from particles.report.tables import Row, Table
from particles.tracking.timers import PHASES

CURVES = {"ParticleSolve": INK, "Find": COLOURS["Find"], "Interpolate": COLOURS["Interpolate"]}


def per_grid_point(summary: Summary) -> float:
    """Particles in flight, averaged over the steps, for each node of each element."""
    mesh, steps = summary["mesh"], summary["steps"]
    particles = summary["particle_steps"] / steps if steps else summary["ledger"]["in_flight"]
    return particles / (mesh["elements"] * (mesh["order"] + 1) ** mesh["dim"])


def describe_scaling(page: Page, names: list[str], summaries: list[Summary]) -> None:
    order = sorted(range(len(names)), key=lambda k: per_grid_point(summaries[k]))
    names, runs = [names[k] for k in order], [summaries[k] for k in order]
    page.section("Cost by particles a grid point")
    if len({bool(run["solver_seconds_per_step"]) for run in runs}) > 1:
        page.note("Only some of the runs give their own solver's cost, so it is used for none.")
        runs = [run | {"solver_seconds_per_step": None} for run in runs]
    traits = {
        "mesh": "mesh",
        "number of steps": "steps",
        "backend": "backend",
        "number of ranks": "rank_count",
    }
    if differing := [name for name, key in traits.items() if any(run[key] != runs[0][key] for run in runs)]:
        page.note(f"These runs also differ in their {', '.join(differing)}.")
    costs = [{row.name: row for row in cost_rows(run)} for run in runs]
    page.table(_table(names, runs, costs), "table")
    if any(run["particle_steps"] for run in runs):
        numbers: dict[str, list] = {
            "run": names,
            "particles_a_grid_point": [per_grid_point(run) for run in runs],
        }
        for phase in CURVES:
            numbers[f"{phase}_multiple"] = [cost[phase].multiple or np.nan for cost in costs]
            numbers[f"{phase}_nanoseconds"] = [cost[phase].nanoseconds or np.nan for cost in costs]
        caption = "Particles in flight are averaged over the steps. The dashed line has slope 1."
        page.plot("scaling", Plot(_scaling(runs, costs), Table.of(numbers), caption))


def _table(names: list[str], runs: list[Summary], costs: list[dict[str, CostRow]]) -> Table:
    unit = unit_name(runs[0])
    seconds = [
        run["steps"] * own if (own := run["solver_seconds_per_step"]) else run["timings"]["FluidSolve"]
        for run in runs
    ]
    rows = [Row("Run", ["", *names]), Row(unit[0].upper() + unit[1:], ["seconds", *seconds])]
    rows += [
        Row(phase, [f"x {unit}", *(cost[phase].multiple for cost in costs)], costs[0][phase].depth)
        for phase in PHASES
        if phase != unit and all(phase in cost for cost in costs)
    ]
    rows.append(
        Row("ParticleSolve", ["ns/particle-step", *(cost["ParticleSolve"].nanoseconds for cost in costs)])
    )
    return Table(["Particles a grid point", "", *map(per_grid_point, runs)], rows, unit_note(runs))


def _scaling(runs: list[Summary], costs: list[dict[str, CostRow]]) -> Figure:
    figure, (left, right) = panels(3.4, 2, sharex=True, subplot_kw={"xscale": "log"})
    busy = [k for k, run in enumerate(runs) if run["particle_steps"]]
    load = np.array([per_grid_point(runs[k]) for k in busy])
    for phase, colour in CURVES.items():
        multiple = np.array([costs[k][phase].multiple or np.nan for k in busy])
        left.plot(load, multiple, "o-", color=colour, markersize=5)
        right.plot(load, [costs[k][phase].nanoseconds or 0 for k in busy], "o-", color=colour, markersize=5)
        if phase == "ParticleSolve":
            left.plot(load, 2 * multiple[-1] * load / load[-1], "--", color=GREY, linewidth=1)
    own = runs[0]["solver_seconds_per_step"]
    title = "Cost over your solver's" if own else "Cost over FluidSolve\n(no Navier-Stokes solve)"
    left.set(title=title, xlabel="particles a grid point", yscale="log")
    right.set(title="Nanoseconds a particle-step", xlabel="particles a grid point", ylim=(0, None))
    plain_log_ticks(left.xaxis)
    plain_log_ticks(left.yaxis)
    legend(right, list(CURVES), list(CURVES.values()))
    return figure
