"""How long particles flew, from their release until they escaped, stuck or evaporated."""

from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from particles.output.outcomes import STATES, Outcomes
from particles.output.storage import Columns
from particles.report.page import Page, Plot
from particles.report.spread import bin_columns, by_group
from particles.report.study import Study
from particles.report.style import WIDTH, plain_log_ticks
from particles.report.survey import ESCAPED, LOST, Survey
from particles.report.tables import Table
from solvers.arrays import Floats, Ints

BINS, FINE = 40, 50  # of the density; and for each of them, of the cumulative share and the median
DECADES = 4  # the most that a logarithmic axis spans
LONG_TAIL = 8  # the ratio of the longest time to the mean from which the axis is logarithmic


@dataclass(frozen=True)
class Residence:
    """Of the particles with one fate whose release is on record. Arrays are [group]; NaN if there are none."""

    count: Ints
    mean: Floats
    deviation: Floats
    shortest: Floats
    longest: Floats
    edges: Floats
    histogram: Ints  # [group][bin]
    logarithmic: bool

    @classmethod
    def of(cls, survey: Survey, fate: int) -> "Residence | None":
        groups = len(survey.groups)
        count, total = np.zeros(groups, np.int64), np.zeros(groups)
        shortest, longest = np.full((2, groups), np.nan)
        for group, time in map(_times, survey.fates(fate)):
            count += np.bincount(group, minlength=groups)
            total += np.bincount(group, time, groups)
            np.fmin.at(shortest, group, time)
            np.fmax.at(longest, group, time)
        if not count.any():
            return None
        divisor, least, most = np.where(count, count, np.nan), np.nanmin(shortest), np.nanmax(longest)
        mean, logarithmic = total / divisor, most > LONG_TAIL * total.sum() / count.sum()
        if logarithmic:
            edges = np.geomspace(max(0.9 * least, most / 10**DECADES), most, BINS * FINE + 1)
        else:
            edges = np.linspace(0, 1.05 * most or 1, BINS * FINE + 1)
        squares, histogram = np.zeros(groups), np.zeros((groups, BINS * FINE), np.int64)
        for group, time in map(_times, survey.fates(fate)):
            squares += np.bincount(group, (time - mean[group]) ** 2, groups)
            histogram += by_group(group, groups, time, edges)
        return cls(count, mean, np.sqrt(squares / divisor), shortest, longest, edges, histogram, logarithmic)

    def median(self) -> Floats:
        """To within a bin."""
        bins = (2 * self.histogram.cumsum(axis=1) >= self.count[:, None]).argmax(axis=1)
        return np.clip((self.edges[bins] + self.edges[bins + 1]) / 2, self.shortest, self.longest)


def describe_residence(page: Page, study: Study) -> None:
    ended = [int(fate) for fate in 1 + np.flatnonzero(study.survey.totals.any(axis=(0, 2))) if fate != LOST]
    if not ended:
        return
    page.section("Residence times")
    found = {fate: Residence.of(study.survey, fate) for fate in sorted(ended, key=lambda k: k != ESCAPED)}
    times = {STATES[fate]: residence for fate, residence in found.items() if residence}
    unknown = study.survey.totals.sum(axis=(0, 2))[np.array(ended) - 1].sum()
    unknown -= sum(residence.count.sum() for residence in times.values())
    if unknown:
        page.note(f"{unknown:,} particles are left out: an earlier version kept no record of their release.")
    if times:
        page.plot("residence", _plot(study, times))
        page.table(_table(study, times), "residence-times")


def _times(chunk: Columns) -> tuple[Ints, Floats]:
    time = abs(chunk["time"] - chunk["released"])
    return chunk["group"][np.isfinite(time)], time[np.isfinite(time)]


def _table(study: Study, times: dict[str, Residence]) -> Table:
    parts = []
    for fate, each in times.items():
        rows = study.groups.among(each.count)
        figures = {"count": each.count, "mean": each.mean, "deviation": each.deviation}
        figures |= {"shortest": each.shortest, "median": each.median(), "longest": each.longest}
        labels = {"group": study.groups.names[rows], "fate": fate}
        parts.append(Table.of(labels | {name: values[rows] for name, values in figures.items()}))
    return Table.joined(parts)


def _plot(study: Study, times: dict[str, Residence]) -> Plot:
    survey, groups, parts = study.survey, study.groups, []
    released = Outcomes.of(study.folder, study.summary).released.clip(min=1)[:, None]
    figure = Figure((WIDTH, 4.6))
    grid = figure.subplots(2, len(times), sharex="col", squeeze=False)
    for (top, bottom), (fate, each) in zip(grid.T, times.items(), strict=True):
        edges, counts = each.edges[::FINE], each.histogram.reshape(len(groups), BINS, FINE).sum(axis=2)
        density, cumulative = counts / released / np.diff(edges), each.histogram.cumsum(axis=1) / released
        for group in groups.among(each.count):
            top.stairs(density[group], edges, color=groups.colours[group], linewidth=1.3)
            bottom.plot(each.edges[1:], cumulative[group], color=groups.colours[group])
        top.set(title=f"Until they {fate}", ylim=(0, None))
        bottom.set(xlabel="time since release", ylim=(0, None), xlim=(edges[0], edges[-1]))
        bottom.yaxis.set_major_formatter(PercentFormatter(1))
        if each.logarithmic:
            bottom.set_xscale("log")
            plain_log_ticks(bottom.xaxis)
        columns = {
            "group": groups.names[:, None],
            "fate": fate,
            **bin_columns("time", edges),
            "count": counts,
        }
        parts.append(Table.of(columns | {"density": density, "cumulative": cumulative[:, FINE - 1 :: FINE]}))
    grid[0, 0].set_ylabel("share per unit time")
    grid[1, 0].set_ylabel("share by then")
    groups.legend(grid[0, -1])
    caption = "As shares of each group's released particles."
    if survey.in_flight[-1].any():
        caption += " Those still in flight are the slowest, so the means below are too short."
    return Plot(figure, Table.joined(parts), caption)
