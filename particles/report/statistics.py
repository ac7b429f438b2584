"""Plots of counts and moments: the ledger, concentration, dispersion and totals by tag."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from particles.output.records import FATES
from particles.report.backdrop import slab_volumes
from particles.report.style import COUNT, GREY, group_colours, label, legend, panels
from particles.report.survey import Survey
from particles.report.tables import Row, Table
from particles.report.window import Window
from solvers.arrays import Floats
from solvers.mesh import Mesh

STATES = {"in flight": "#7fb2de", "stuck": "#d23c4e", "escaped": "#b6bfcc", "lost": "#1f2937"}
TAG_BARS = 20


def ledger_table(survey: Survey, summary: dict[str, Any]) -> Table:
    ledger = summary["ledger"]
    counts = [ledger[state.replace(" ", "_")] for state in STATES]
    rows = [Row("All", [ledger["released"], *counts])]
    if len(survey.groups) > 1 and survey.in_flight[-1].sum() == counts[0] and not survey.ended[-1].any():
        by_group = np.vstack([survey.in_flight[-1], survey.totals.sum(axis=0)]).T.tolist()
        rows += [Row(name, [sum(row), *row], 1) for name, row in zip(survey.groups, by_group, strict=True)]
    return Table(["Particles", "released", *STATES], rows)


def plot_ledger(survey: Survey, summary: dict[str, Any]) -> Figure:
    figure, (axes,) = panels(2.8)
    times = np.append(survey.times, summary["time"])  # a stopped run goes on past its last frame
    flying = np.append(survey.in_flight.sum(axis=1), summary["ledger"]["in_flight"])
    axes.stackplot(times, flying, *survey.ended.cumsum(axis=0).T, colors=list(STATES.values()), linewidth=0)
    axes.set(title="Where the released particles are", xlabel="time", xlim=(times[0], times[-1]))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.yaxis.set_major_formatter(COUNT)
    legend(axes, list(STATES), list(STATES.values()))
    return figure


def tag_table(survey: Survey, tags: list[str]) -> Table:
    """A row for each tag and fate that occurred, the commonest first."""
    totals = survey.totals.sum(axis=2)
    rows = [
        Row(
            tags[tag] or "(no tag)", [FATES[fate], int(totals[tag, fate]), *survey.totals[tag, fate].tolist()]
        )
        for tag, fate in sorted(np.argwhere(totals).tolist(), key=lambda at: -totals[at[0], at[1]])
    ]
    return Table(["Tag", "fate", "total", *survey.groups], rows)


def plot_tags(table: Table, groups: list[str]) -> Figure:
    rows = table.rows[:TAG_BARS]
    figure, (axes,) = panels(1.0 + 0.34 * len(rows))
    counts, colours = np.array([row.cells[2:] for row in rows]).T, group_colours(len(groups))
    for count, before, colour in zip(counts, counts.cumsum(axis=0) - counts, colours, strict=True):
        bars = axes.barh(range(len(rows)), count, 0.65, left=before, color=colour)
    axes.bar_label(bars, [f"{total:,}" for total in counts.sum(axis=0)], padding=5, fontsize=9)
    axes.set_yticks(range(len(rows)), [f"{label(row.label)}: {row.cells[0]}" for row in rows])
    axes.set(title="Totals by tag", xlabel="particles", xlim=(0, 1.12 * counts.sum(axis=0).max()))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.xaxis.set_major_formatter(COUNT)
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    legend(axes, groups, colours)
    return figure


@dataclass(frozen=True)
class Profile:
    """A frame's particles in slabs across an axis."""

    edges: Floats
    counts: Floats  # [group][slab]
    shares: Floats  # of the mesh's volume; NaN where it has a gap

    @classmethod
    def of(
        cls, survey: Survey, number: int, axis: int, window: Window, box: Floats, mesh: Mesh | None
    ) -> "Profile":
        """Slabs span the window. Without a mesh, all of its `box` counts as open to particles."""
        groups, present = len(survey.groups), survey.in_flight[number]
        slabs = int(np.clip(np.sqrt(present.sum() / np.count_nonzero(present)) / 2, 10, 80))
        edges, counts = (
            np.linspace(window.lower[axis], window.upper[axis], slabs + 1),
            np.zeros((groups, slabs)),
        )
        for chunk in survey.frame(number):
            along = np.clip(chunk["x"][:, axis], edges[0], edges[-1])
            counts += np.histogram2d(chunk["group"], along, [np.arange(groups + 1), edges])[0]
        planes = np.concatenate([box[:1, axis], edges, box[1:, axis]])
        volumes = slab_volumes(mesh, axis, planes) if mesh else np.diff(planes)
        shares = volumes[1:-1] / volumes.sum()
        return cls(edges, counts, np.where(shares > 1e-9 * shares.max(), shares, np.nan))

    def relative(self, counts: Floats) -> Floats:
        """Concentration over the group's mean in the whole mesh."""
        return counts / self.shares / np.maximum(1, self.counts.sum(axis=1))[:, None]


def plot_concentration(profile: Profile, groups: list[str], axis: int, time: float) -> Figure:
    figure, (axes,) = panels(3.4)
    colours, edges = group_colours(len(groups)), profile.edges
    values, errors = profile.relative(profile.counts), profile.relative(np.sqrt(profile.counts))
    axes.axhline(1, color=GREY, linewidth=1, linestyle="--")
    for group in np.flatnonzero(profile.counts.any(axis=1)):
        value, error, colour = values[group], errors[group], colours[group]
        axes.stairs(
            value + error, edges, baseline=value - error, fill=True, color=colour, alpha=0.2, linewidth=0
        )
        axes.stairs(value, edges, baseline=None, color=colour, linewidth=1.8)
    axes.set(title=f"Concentration at t = {time:.6g}", xlabel="xyz"[axis], ylabel="over the group's mean")
    axes.set(xlim=(edges[0], edges[-1]), ylim=(0, 1.08 * np.nanmax(values + errors)))
    legend(axes, groups, colours)
    return figure


def plot_dispersion(survey: Survey) -> Figure:
    variance, colours = survey.variance(), group_colours(len(survey.groups))
    figure, row = panels(3.1, variance.shape[2], sharex=True)
    for axis, axes in enumerate(row):
        for group, colour in enumerate(colours):
            marker = "o" if len(survey.times) <= 30 else ""
            axes.plot(survey.times, variance[:, group, axis], color=colour, marker=marker, markersize=3)
        # Rounding errors along an axis without motion would otherwise fill its panel.
        own, largest = np.nanmax(variance[..., axis]), np.nanmax(variance)
        top = own if own > 1e-16 * largest else largest or 1
        axes.set(title=f"Along {'xyz'[axis]}", xlabel="time", ylim=(0, 1.06 * top))
    row[0].set_ylabel(f"variance of {'displacement' if survey.unwrapped else 'position'}")
    legend(row[-1], survey.groups, colours, beside=True)
    return figure
