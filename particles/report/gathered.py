"""Figures of the statistics that a run gathered: curves for bins of one formula, and maps for more."""

from dataclasses import dataclass

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from particles.output.results import open_run
from particles.report.page import Page, Plot
from particles.report.spread import bin_columns, draw_profiles
from particles.report.study import Study
from particles.report.style import WIDTH, facets, label, outer_labels
from particles.report.tables import Table
from particles.statistics.results import Statistic
from solvers.arrays import Floats

MOST_QUANTITIES = 8  # of one statistic, that are drawn


@dataclass(frozen=True)
class Binned:
    """A statistic in at most two axes of bins. Arrays are [group][bin]..."""

    name: str
    of: list[str]
    edges: list[Floats]
    amounts: dict[str, Floats]  # the last is the one to draw
    means: dict[str, Floats]
    caption: str

    @classmethod
    def of_statistic(cls, statistic: Statistic) -> "Binned":
        count, means, volume = statistic.count, dict(statistic.means), statistic.volume
        amounts = {"count": count}
        if statistic.crossing:
            caption = f"Of the particles as they crossed {statistic.crossing} = 0."
        else:
            caption = f"Averaged over {statistic.samples:,} steps."
        if statistic.concentration is not None:
            amounts["concentration"] = statistic.concentration
        if len(statistic.edges) == 3:
            caption += f" The bins of {statistic.of[2]} are merged."
            amounts = {"count": count.sum(axis=3)}
            if statistic.concentration is not None and volume is not None:
                amounts["concentration"] = _weighted(statistic.concentration, volume)
            means = {name: _weighted(values, count) for name, values in means.items()}
        return cls(statistic.name, list(statistic.of[:2]), list(statistic.edges[:2]), amounts, means, caption)

    def drawn(self) -> list[tuple[str, Floats]]:
        amount = list(self.amounts.items())[-1]
        return [amount, *((f"mean {name}", values) for name, values in self.means.items())][:MOST_QUANTITIES]

    def table(self, groups: np.ndarray) -> Table:
        axes = len(self.edges)
        columns: dict[str, np.ndarray] = {"group": groups.reshape(-1, *[1] * axes)}
        for axis, edges in enumerate(self.edges):
            name = self.of[axis] if self.of.count(self.of[axis]) == 1 else f"bin{axis + 1}"
            columns |= {
                k: v.reshape(-1, *[1] * (axes - 1 - axis)) for k, v in bin_columns(name, edges).items()
            }
        return Table.of(columns | self.amounts | {f"mean_{name}": v for name, v in self.means.items()})


def describe_statistics(page: Page, study: Study) -> None:
    statistics = open_run(study.folder.path).statistics
    if statistics:
        page.section("Statistics")
    for statistic in statistics.values():
        if not statistic.count.any():
            page.note(f"The statistic {statistic.name!r} has not counted any particle.")
            continue
        binned, name = Binned.of_statistic(statistic), page.file_name("statistics", statistic.name)
        numbers = binned.table(study.groups.names)
        if not binned.edges:
            page.facts({binned.name: [binned.caption]})
            page.table(numbers, name)
        elif len(binned.edges) == 1:
            page.plot(name, Plot(_curves(study, binned), numbers, binned.caption))
        else:
            (first, values), *rest = binned.drawn()
            page.plot(name, Plot(_maps(study, binned, first, values), numbers, binned.caption))
            for quantity, values in rest:
                caption = f"{binned.caption} Its numbers are in {name}.csv."
                page.plot(
                    page.file_name(name, quantity),
                    Plot(_maps(study, binned, quantity, values), None, caption),
                )


def _weighted(values: Floats, weights: Floats) -> Floats:
    """The mean along the last axis, over the bins that have a value."""
    weights = np.where(np.isnan(values), 0, weights)
    total = weights.sum(axis=-1)
    return np.nansum(values * weights, axis=-1) / np.where(total > 0, total, np.nan)


def _curves(study: Study, binned: Binned) -> Figure:
    quantities, groups = binned.drawn(), study.groups
    columns = min(2, len(quantities))
    rows = -(-len(quantities) // columns)
    figure = Figure((WIDTH, 0.6 + 2.4 * rows))
    grid = [figure.add_subplot(rows, columns, number + 1) for number in range(len(quantities))]
    shown = groups.among(binned.amounts["count"].any(axis=1))
    for axes, (quantity, values) in zip(grid, quantities, strict=True):
        draw_profiles(axes, groups, shown, binned.edges[0], values)
        axes.set(xlabel=label(binned.of[0], 40), ylabel=label(quantity))
    grid[0].set(title=label(binned.name, 40), ylim=(0, None))
    groups.legend(grid[0], shown)
    return figure


def _maps(study: Study, binned: Binned, quantity: str, values: Floats) -> Figure:
    shown = study.groups.for_facets(binned.amounts["count"].any(axis=(1, 2)))
    width, height = (np.ptp(edges) for edges in binned.edges)
    shape = float(np.clip(height / width, 0.1, 4)) if set(binned.of) <= set("xyz") else 0.75
    figure, grid = facets(study.groups.names[shown].tolist(), shape)
    least, most = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
    signed = least < 0 < most
    scale = Normalize(-max(-least, most), max(-least, most)) if signed else Normalize(least, most)
    for axes, group in zip(grid, shown, strict=True):
        masked = np.ma.masked_invalid(values[group].T)
        image = axes.pcolormesh(*binned.edges, masked, cmap="RdBu_r" if signed else "viridis", norm=scale)
        image.set_rasterized(True)
        axes.set(xlabel=label(binned.of[0]), ylabel=label(binned.of[1]), box_aspect=shape)
        axes.grid(False)
    outer_labels(grid)
    figure.colorbar(image, ax=grid, label=label(f"{binned.name}: {quantity}", 50), fraction=0.04, pad=0.02)
    return figure
