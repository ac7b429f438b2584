"""The share of each group that sticks, with its counting error and the share that is still undecided."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from particles.output.outcomes import STATES, Outcomes, can_stick
from particles.output.storage import Columns
from particles.report.groups import Groups
from particles.report.measured import Measured
from particles.report.page import Page, Plot
from particles.report.spread import bin_columns, by_group
from particles.report.study import Study
from particles.report.style import (
    INK,
    STATE_COLOURS,
    distinct_colours,
    label,
    legend,
    panels,
    plain_log_ticks,
)
from particles.report.survey import STUCK, Extent, chosen, only
from particles.report.tables import Row, Table
from solvers.arrays import Floats
from solvers.errors import InputError

DEVIATIONS = 1.959964  # of a normal law, that hold 95% of it
LOGARITHMIC = 30  # the ratio of sizes from which their axis is
CAPTION = (
    "Stuck over released. Bars are 95% binomial (Wilson) intervals. The shading is the share still in flight, "
    "by which the efficiency may yet rise."
)
_LABELS = {"tau": "response time", "diameter": "diameter", "St": "Stokes number", "group": ""}


@dataclass(frozen=True)
class Abscissa:
    """What efficiencies are plotted against, as far as the user has said."""

    flow_time: float | None = None  # St is tau over this
    measured: Measured | None = None

    def name(self, runs: Sequence[Groups]) -> str:
        """The first measure of size that tells the groups of every run apart, or else "group"."""
        choices = ["St"] if self.flow_time else ["diameter", "tau"]
        if self.measured and not (self.flow_time and self.measured.against == "tau"):
            choices = [self.measured.against]
        for name in choices:
            if all(groups.sized_by("diameter" if name == "diameter" else "tau") for groups in runs):
                return name
        if self.flow_time or self.measured:
            option = "--measured" if self.measured else "--flow-time"
            raise InputError(f"{option} needs each group to have one {choices[-1]}, unlike any other group's")
        return "group"

    def sizes(self, name: str, groups: Groups) -> Floats:
        if name == "group":
            return np.arange(len(groups), dtype=float)
        return groups.tau / self.flow_time if name == "St" and self.flow_time else getattr(groups, name)


@dataclass(frozen=True)
class Curve:
    name: str
    size: Floats
    released: np.ndarray
    stuck: np.ndarray
    in_flight: np.ndarray

    @classmethod
    def of(cls, name: str, size: Floats, outcomes: Outcomes) -> "Curve":
        return cls(name, size, outcomes.released, outcomes.count("stuck"), outcomes.count("in_flight"))

    def shares(self) -> dict[str, Floats]:
        released = np.where(self.released, self.released, np.nan)
        share, prior = self.stuck / released, DEVIATIONS**2 / released
        # Wilson's interval, which unlike the plain one has a width when none or all stick.
        middle = (share + prior / 2) / (1 + prior)
        half = np.sqrt(prior * share * (1 - share) + prior**2 / 4) / (1 + prior)
        return {
            "efficiency": share,
            "lower": np.where(self.stuck, middle - half, share),
            "upper": np.where(self.stuck < released, middle + half, share),
            "undecided": self.in_flight / released,
        }


def efficiency_table(outcomes: Outcomes, groups: Groups, flow_time: float | None = None) -> Table:
    first = ("stuck", "escaped", "in_flight")
    columns = {"group": groups.names, "released": outcomes.released}
    columns |= {state: outcomes.count(state) for state in dict.fromkeys([*first, *STATES])}
    columns |= {"tau": groups.tau, "diameter": groups.diameter}
    if flow_time:
        columns["St"] = groups.tau / flow_time
    return Table.of(columns | Curve.of("", groups.tau, outcomes).shares())


def describe_efficiency(page: Page, study: Study, abscissa: Abscissa) -> None:
    outcomes, groups = Outcomes.of(study.folder, study.summary), study.groups
    sticky = can_stick(study.summary)
    page.section("Efficiency" if sticky else "Groups")
    if outcomes.time != study.summary["time"]:
        page.note(f"These counts are those of the last frame, at t = {outcomes.time:g}.")
    for warning in outcomes.warnings() if sticky else ():
        page.warn(warning)
    if abscissa.measured or (sticky and len(groups) > 1):
        name = abscissa.name([groups])
        curve = Curve.of("simulated", abscissa.sizes(name, groups), outcomes)
        page.plot("efficiency", Plot(draw_curves([curve], name, abscissa, groups), None, CAPTION))
    table = efficiency_table(outcomes, groups, abscissa.flow_time)
    page.table(table, "efficiency", shown=without_idle_columns(table, sticky))
    # A drop that shrinks is recorded with its last diameter, not the one that it was released with.
    steady = np.array([not group.get("evaporation") for group in groups.settings])
    if sticky and (drawn := groups.among(groups.drawn & steady & (outcomes.released > 0))):
        page.plot("efficiency-by-size", _plot_by_size(study, drawn))


def draw_curves(curves: Sequence[Curve], name: str, abscissa: Abscissa, groups: Groups) -> Figure:
    """`groups` name the ticks if the curves are not against a size."""
    figure, (axes,) = panels(3.8)
    keys: list[tuple[str, Artist]] = []
    for curve, colour in zip(curves, distinct_colours(len(curves)), strict=True):
        shade = colour if len(curves) > 1 else STATE_COLOURS["in_flight"]
        keys.append((curve.name, draw_curve(axes, curve, colour, shade, joined=name != "group")))
    if any(curve.in_flight.any() for curve in curves):
        keys.append(("still in flight", Patch(color=shade if len(curves) == 1 else INK, alpha=0.25, lw=0)))
    sizes = np.concatenate([curve.size for curve in curves])
    if measured := abscissa.measured:
        size = measured.size / (abscissa.flow_time or 1) if measured.against != name else measured.size
        drawn = axes.errorbar(
            size, measured.efficiency, measured.error, fmt="s", color=INK, mfc="white", ms=5
        )
        keys.append((measured.path.stem, drawn.lines[0]))
        sizes = np.append(sizes, size)

    axes.set(title="Deposition efficiency", xlabel=_LABELS[name], ylabel="stuck, of those released")
    axes.set_ylim(-0.02 * axes.get_ylim()[1], min(1.02, max(axes.get_ylim()[1], 1e-3)))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    if name == "group":
        axes.set_xticks(range(len(groups)), map(label, groups.names), rotation=30, ha="right")
        axes.set_xlim(-0.5, len(groups) - 0.5)
    elif sizes.max() > LOGARITHMIC * sizes.min() > 0 or (
        name == "diameter" and sizes.max() > 5 * sizes.min() > 0
    ):
        axes.set_xscale("log")
        plain_log_ticks(axes.xaxis)
    elif sizes.max() > LOGARITHMIC**2 * (least := sizes[sizes > 0].min(initial=np.inf)):
        axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(least)))  # tracers, beside many decades
        axes.xaxis.set_major_formatter("{x:g}")
    legend(axes, *zip(*keys, strict=True))
    return figure


def draw_curve(axes: Axes, curve: Curve, colour: str, shade: str, joined: bool) -> Artist:
    order = np.argsort(curve.size)
    size = curve.size[order]
    share, lower, upper, undecided = (values[order] for values in curve.shares().values())
    if joined and len(size) > 1:
        axes.fill_between(size, share, share + undecided, color=shade, alpha=0.25, linewidth=0)
    else:
        axes.bar(size, undecided, 0.02 * size if joined else 0.5, share, color=shade, alpha=0.25)
    errors = [share - lower, upper - share]
    drawn = axes.errorbar(size, share, errors, fmt="o-" if joined else "o", color=colour, ms=4, capsize=2.5)
    return drawn.lines[0]


def without_idle_columns(table: Table, sticky: bool) -> Table:
    """For the page, which has less room than the file."""
    always = ("released", "stuck", "escaped", "in_flight")
    kept = [
        index
        for index, name in enumerate(table.header[1:])
        if name in always
        or (
            any(row.cells[index] == row.cells[index] != 0 for row in table.rows)
            and (sticky or name not in ("efficiency", "lower", "upper", "undecided"))
        )
    ]
    rows = [Row(row.label, [row.cells[index] for index in kept]) for row in table.rows]
    return Table([table.header[0], *(table.header[1 + index] for index in kept)], rows)


def _plot_by_size(study: Study, drawn: list[int]) -> Plot:
    """For groups whose diameters follow a law, as things stood at the last frame."""
    survey, groups = study.survey, study.groups
    start, span = survey.times[0], abs(survey.times[-1] - survey.times[0])
    stopped = survey.times[-1] != study.summary["time"]

    def pieces() -> Iterator[Columns]:
        for chunk in survey.frame(-1):
            yield chunk | {"fate": np.zeros(len(chunk["id"]), int)}
        for chunk in survey.fates():
            yield chosen(chunk, abs(chunk["time"] - start) <= span) if stopped else chunk

    sizes = Extent.of((chunk["diameter"][np.isin(chunk["group"], drawn), None] for chunk in pieces()), 1)
    total = (survey.in_flight[-1] + survey.totals.sum(axis=(0, 1)))[drawn].mean()
    bins = int(np.clip(np.sqrt(total) / 8, 4, 24))
    edges = np.geomspace(0.999 * sizes.lower[0], 1.001 * sizes.upper[0], bins + 1)
    counts = np.zeros((len(STATES), len(groups), bins), np.int64)
    for chunk in pieces():
        for state, total in enumerate(counts):
            some = chosen(only(chunk, "group", "diameter"), chunk["fate"] == state)
            total += by_group(some["group"], len(groups), some["diameter"], edges)
    middles = np.sqrt(edges[1:] * edges[:-1])
    curves = [
        Curve(groups.names[k], middles, counts[:, k].sum(axis=0), counts[STUCK, k], counts[0, k])
        for k in drawn
    ]
    numbers = Table.joined(
        Table.of(
            {"group": curve.name, **bin_columns("diameter", edges), "released": curve.released}
            | {"stuck": curve.stuck, "in_flight": curve.in_flight, **curve.shares()}
        )
        for curve in curves
    )
    return Plot(draw_curves(curves, "diameter", Abscissa(), groups), numbers, CAPTION)
