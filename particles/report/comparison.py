"""The report of several runs: how they differ, and what that does to their answers."""

import numpy as np
from matplotlib.colors import to_hex
from matplotlib.ticker import PercentFormatter

from particles.output.folder import RunFolder
from particles.output.outcomes import Outcomes, can_stick
from particles.report.convergence import describe_convergence
from particles.report.costs import Summary
from particles.report.efficiency import (
    CAPTION,
    Abscissa,
    Curve,
    draw_curve,
    draw_curves,
    efficiency_table,
    without_idle_columns,
)
from particles.report.groups import Groups
from particles.report.page import Page, Plot
from particles.report.scaling import describe_scaling
from particles.report.style import label, panels, plain_log_ticks
from particles.report.survey import STUCK
from particles.report.tables import Row, Table
from particles.report.variation import Member, members
from particles.tracking.ledger import Ledger

SHOWN_SETTINGS = 6


def describe_runs(page: Page, folders: list[RunFolder], summaries: list[Summary], abscissa: Abscissa) -> None:
    runs = members(folders, summaries)
    page.title(f"A sweep of {len(runs)} runs")
    page.section("Runs")
    page.table(_overview(runs), "runs")
    _describe_efficiencies(page, runs, abscissa)
    describe_convergence(page, runs)
    describe_scaling(page, [run.name for run in runs], [run.summary for run in runs])


def _overview(runs: list[Member]) -> Table:
    keys, counts = list(runs[0].settings)[:SHOWN_SETTINGS], ("released", "stuck", "escaped", "in_flight")
    rows = [
        Row(
            run.name,
            [
                *(str(run.settings[key]) for key in keys),
                run.summary["status"],
                *(run.summary["ledger"][name] for name in counts),
                *(run.summary[name] for name in ("steps", "rank_count", "backend")),
            ],
        )
        for run in runs
    ]
    return Table(["run", *keys, "status", *counts, "steps", "ranks", "backend"], rows)


def _describe_efficiencies(page: Page, runs: list[Member], abscissa: Abscissa) -> None:
    outcomes, groups = (
        [Outcomes.of(run.folder, run.summary) for run in runs],
        [Groups(run.summary) for run in runs],
    )
    sticky = [can_stick(run.summary) for run in runs]
    page.section("Efficiency" if any(sticky) else "Groups")
    rows = []
    for run, counted, its_groups, sticks in zip(runs, outcomes, groups, sticky, strict=True):
        table = efficiency_table(counted, its_groups, abscissa.flow_time)
        rows += [Row(run.name, [row.label, *row.cells]) for row in table.rows]
        for warning in [*Ledger(**run.summary["ledger"]).warnings(), *(counted.warnings() if sticks else ())]:
            page.warn(f"in {run.name}, {warning}")
    alike = all(run.summary["groups"] == runs[0].summary["groups"] for run in runs)
    if any(sticky) or abscissa.measured:
        name = abscissa.name(groups)
        if abscissa.measured or (len(groups[0]) > 1 and (alike or name != "group")):
            curves = [
                Curve.of(run.name, abscissa.sizes(name, its_groups), counted)
                for run, counted, its_groups in zip(runs, outcomes, groups, strict=True)
            ]
            page.plot("efficiency", Plot(draw_curves(curves, name, abscissa, groups[0]), None, CAPTION))
        if alike and len(runs[0].settings) == 1:
            page.plot("efficiency-by-setting", _plot_by_setting(runs, outcomes, groups[0]))
    table = Table(["run", *table.header], rows)
    page.table(table, "efficiency", shown=without_idle_columns(table, any(sticky)))


def _plot_by_setting(runs: list[Member], outcomes: list[Outcomes], groups: Groups) -> Plot:
    """For runs with the same groups that differ in one setting."""
    (key,) = runs[0].settings
    values = [run.settings[key] for run in runs]
    numeric = not any(isinstance(value, str) for value in values)
    places = np.array(values if numeric else range(len(runs)), float)
    counts = np.array([counted.counts for counted in outcomes])  # [run][group][state]
    figure, (axes,) = panels(3.6)
    parts = []
    for group in groups.order:
        mine, colour = counts[:, group], to_hex(groups.colours[group])
        curve = Curve(groups.names[group], places, mine.sum(axis=1), mine[:, STUCK], mine[:, 0])
        draw_curve(axes, curve, colour, colour, joined=numeric)
        parts.append(Table.of({"group": curve.name, key: values, **curve.shares()}))
    axes.set(title="Deposition efficiency", xlabel=label(key, 60), ylabel="stuck, of those released")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    if not numeric:
        axes.set_xticks(places, [label(str(value)) for value in values])
    elif places.max() >= 4 * places.min() > 0:
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis)
    groups.legend(axes)
    return Plot(figure, Table.joined(parts), CAPTION)
