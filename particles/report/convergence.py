"""How the particles' end points settle as the time step shrinks."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from matplotlib.lines import Line2D

from particles.output.results import fate_chunks
from particles.output.storage import Columns
from particles.report.page import Page, Plot
from particles.report.style import GREY, distinct_colours, legend, panels, plain_log_ticks
from particles.report.survey import ROWS, fair_sample, frame_chunks, look_up, only
from particles.report.tables import Row, Table
from particles.report.variation import Member

KEY = "time.dt"
SAMPLE = 50_000  # particles that are compared
ORDERS = (0.05, 12)  # between which one is sought


@dataclass(frozen=True)
class Change:
    """Between a run and the one with the next shorter step."""

    dt: float
    shorter: float
    median: float  # of the distances between the places where the same particle ended or is now
    ninetieth: float  # percentile
    other_fate: float  # the share of the particles

    @classmethod
    def between(cls, coarse: Member, fine: Member) -> "Change":
        first = fair_sample(_ends(coarse), SAMPLE)
        second = look_up(_ends(fine), first["id"], "end")
        distance = np.linalg.norm(first["end"][:, 1:] - second[:, 1:], axis=1)
        both = np.isfinite(distance)
        steps = mean_step(coarse), mean_step(fine)
        if not both.any():
            return cls(*steps, np.nan, np.nan, np.nan)
        median, ninetieth = np.quantile(distance[both], [0.5, 0.9]).tolist()
        return cls(*steps, median, ninetieth, float(np.mean(first["end"][both, 0] != second[both, 0])))


def mean_step(run: Member) -> float:
    """Shorter than time.dt where that does not divide the time between frames."""
    return abs(run.summary["time"] - run.summary["times"][0]) / run.summary["steps"]


def observed_order(coarse: Change, fine: Change) -> float:
    """The p for which errors C dt^p differ as these did, whatever the ratios of the steps; or NaN."""
    from scipy.optimize import brentq

    def miss(order: float) -> float:
        wide, narrow = (coarse.dt / fine.dt) ** order - 1, 1 - (fine.shorter / fine.dt) ** order
        return wide * fine.median - narrow * coarse.median

    return brentq(miss, *ORDERS) if miss(ORDERS[0]) < 0 < miss(ORDERS[1]) else np.nan


def describe_convergence(page: Page, runs: list[Member]) -> None:
    """Of each family of complete runs that differ in time.dt alone."""
    families: dict[str, dict[float, Member]] = {}
    for run in runs:
        if KEY in run.settings and run.summary["status"] == "complete" and run.summary["steps"]:
            families.setdefault(run.but(KEY), {})[mean_step(run)] = run
    changes = {
        name: [Change.between(family[a], family[b]) for a, b in pairwise(sorted(family, reverse=True))]
        for name, family in families.items()
        if len(family) > 1
    }
    if not changes:
        return
    rows = []
    for name, family in changes.items():
        orders = [np.nan, *(observed_order(*pair) for pair in pairwise(family))]
        rows += [Row(name or "all", [*vars(c).values(), p]) for c, p in zip(family, orders, strict=True)]
    header = ["runs", "dt", "next_dt", "median_distance", "90%_distance", "other_fate", "order"]
    page.section("Convergence")
    if any(change.median > 0 for family in changes.values() for change in family):
        page.plot("convergence", _plot(changes))
    page.table(Table(list(header), rows), "convergence")


def _ends(run: Member) -> Iterator[Columns]:
    """`end` is each particle's fate, or 0, and then its last position."""
    for chunk in frame_chunks(run.folder, len(run.summary["times"]) - 1):
        yield only(chunk, "id") | {"end": np.insert(chunk["x"], 0, 0, axis=1)}
    for chunk in fate_chunks(run.folder, run.summary["fate_files"], ROWS):
        yield only(chunk, "id") | {"end": np.column_stack([chunk["fate"], chunk["x"]])}


def _plot(changes: dict[str, list[Change]]) -> Plot:
    figure, (axes,) = panels(3.8, subplot_kw={"xscale": "log", "yscale": "log"})
    names, colours = [], distinct_colours(len(changes))
    for (name, family), colour in zip(changes.items(), colours, strict=True):
        steps = [change.dt for change in family]
        axes.plot(steps, [change.median or np.nan for change in family], "o-", color=colour, markersize=5)
        axes.plot(steps, [change.ninetieth or np.nan for change in family], ".:", color=colour, linewidth=1)
        order = observed_order(*family[-2:]) if len(family) > 1 else np.nan
        if np.isfinite(order):
            place = np.sqrt(family[-1].dt * family[-2].dt), np.sqrt(family[-1].median * family[-2].median)
            axes.annotate(f"order {order:.2f}", place, (6, -12), textcoords="offset points", color=colour)
        names.append(name.replace("time.", ""))
    axes.set(
        title="Change in the particles' end points, to the next shorter step",
        xlabel="time step",
        ylabel="distance",
    )
    plain_log_ticks(axes.xaxis)
    plain_log_ticks(axes.yaxis)
    styles = [Line2D([], [], color=GREY, marker="o"), Line2D([], [], color=GREY, marker=".", linestyle=":")]
    several = len(changes) > 1
    legend(axes, [*names * several, "median", "90th percentile"], [*colours * several, *styles])
    caption = (
        f"The same particles in each pair of runs, at most {SAMPLE:,}. The order is from the medians of the three "
        "shortest steps. Paths with random motion, or long ones in a chaotic flow, do not converge one by one: "
        "judge those by their efficiency or statistics. A particle released at a rate starts at the end of a step, "
        "which limits its order to one."
    )
    return Plot(figure, None, caption)
