"""The ledger through time, and the totals by tag."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from particles.output.outcomes import STATES
from particles.output.records import FATES
from particles.report.page import Page, Plot
from particles.report.study import Study
from particles.report.style import COUNT, STATE_COLOURS, label, legend, panels
from particles.report.tables import Row, Table
from particles.tracking.ledger import Ledger

TAG_BARS = 20


def describe_ledger(page: Page, study: Study) -> None:
    ledger = study.summary["ledger"]
    page.section("Ledger")
    states = [state for state in STATES if state != "evaporated" or ledger.get(state)]
    counts = [ledger["released"], *(ledger[state] for state in states)]
    page.table(Table(["Particles", "released", *map(spoken, states)], [Row("All", counts)]))
    for warning in Ledger(**ledger).warnings():
        page.warn(warning)
    if study.summary["steps"] and ledger["released"]:
        page.plot("ledger", _plot_ledger(study, states))
    if study.survey.totals.any():
        table = _tag_table(study)
        page.plot("tags", _plot_tags(study, table))
        page.table(table, "tags")


def spoken(state: str) -> str:
    return state.replace("_", " ")


def _plot_ledger(study: Study, states: list[str]) -> Plot:
    survey, summary = study.survey, study.summary
    figure, (axes,) = panels(2.4)
    times = np.append(survey.times, summary["time"])  # a stopped run goes on past its last frame
    flying = np.append(survey.in_flight.sum(axis=1), summary["ledger"]["in_flight"])
    counts = dict(zip(states, [flying, *survey.ended.cumsum(axis=0).T], strict=False))
    colours = [STATE_COLOURS[state] for state in states]
    axes.stackplot(times, *counts.values(), colors=colours, linewidth=0)
    axes.set(title="Where the released particles are", xlabel="time", ylabel="particles")
    axes.set_xlim(times[0], times[-1])
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.yaxis.set_major_formatter(COUNT)
    legend(axes, [spoken(state) for state in states[::-1]], colours[::-1])
    caption = "Counted at each frame. The whole height is the number released."
    return Plot(figure, Table.of({"time": times, **counts}), caption)


def _tag_table(study: Study) -> Table:
    """A row for each tag and fate that occurred, the commonest first."""
    by_group, tags = study.survey.totals, study.summary["tags"]
    totals = by_group.sum(axis=2)
    rows = [
        Row(tags[tag] or "(no tag)", [FATES[fate], int(totals[tag, fate]), *by_group[tag, fate].tolist()])
        for tag, fate in sorted(np.argwhere(totals).tolist(), key=lambda at: -totals[at[0], at[1]])
    ]
    return Table(["Tag", "fate", "total", *study.summary["groups"]], rows)


def _plot_tags(study: Study, table: Table) -> Plot:
    rows, groups = table.rows[:TAG_BARS], study.groups
    figure, (axes,) = panels(1.0 + 0.34 * len(rows))
    counts = np.array([row.cells[2:] for row in rows]).T[groups.order]
    for count, top, colour in zip(counts, counts.cumsum(axis=0), groups.colours[groups.order], strict=True):
        bars = axes.barh(range(len(rows)), count, 0.65, left=top - count, color=colour)
    axes.bar_label(bars, [f"{total:,}" for total in counts.sum(axis=0)], padding=5, fontsize=9)
    axes.set_yticks(range(len(rows)), [f"{label(str(row.label))}: {row.cells[0]}" for row in rows])
    axes.set(title="Totals by tag", xlabel="particles", xlim=(0, 1.15 * counts.sum(axis=0).max()))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.xaxis.set_major_formatter(COUNT)
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    groups.legend(axes)
    return Plot(figure, None, "Particles that ended, by the tag of the face where they did.")
