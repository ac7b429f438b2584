"""A map of the finite-time Lyapunov exponent, at the places where the particles were seeded."""

from collections.abc import Iterator

import numpy as np

from particles.output.storage import Columns
from particles.report.dots import facing
from particles.report.page import Page, Plot
from particles.report.study import Study
from particles.report.style import label
from particles.report.survey import Extent, chosen, look_up, only
from particles.report.tables import Table
from particles.report.window import Window
from solvers.arrays import Floats

PIXELS = 700  # along a side, at most
MAPS = 4  # groups that get one
DIGITS = 1e-9  # of the seeds' extent: coordinates that are closer than this are one line of a lattice


def describe_ftle(page: Page, study: Study) -> None:
    survey = study.survey
    if "ftle" not in study.summary["physics"]["output"]["fields"] or len(survey.times) < 2:
        return
    page.section("FTLE")
    groups = study.groups.among((survey.in_flight[0] > 3) & (survey.in_flight[-1] > 0))
    seeds = {group: Extent.of((chunk["x"] for chunk in _seeds(study, group)), study.dim) for group in groups}
    groups = [group for group in groups if np.sort(seeds[group].sides)[-2] > 0][:MAPS]
    if not groups:
        page.note(
            "A map needs a group that is seeded over an area at the start, and still in flight at the end."
        )
    for group in groups:
        name = "ftle" if group == groups[0] else page.file_name("ftle", study.groups.names[group])
        page.plot(name, _plot(study, group, seeds[group]))


def _seeds(study: Study, group: int) -> Iterator[Columns]:
    return (chosen(only(chunk, "id", "x"), chunk["group"] == group) for chunk in study.survey.frame(0))


def _lines(study: Study, group: int, extent: Extent, axis: int) -> Floats | None:
    """The seeds' distinct coordinates along an axis, if they are as few as a lattice's."""
    unit, lines = DIGITS * extent.sides.max(), np.zeros(0)
    most = min(PIXELS, study.survey.in_flight[0, group] // 2)
    for chunk in _seeds(study, group):
        lines = np.union1d(lines, ((chunk["x"][:, axis] - extent.lower[axis]) / unit).round())
        if len(lines) > most:
            return None
    return extent.lower[axis] + unit * lines


def _plot(study: Study, group: int, extent: Extent) -> Plot:
    view, times, count = facing(study, extent), study.survey.times, study.survey.in_flight[0, group]
    # The layer of seeds that is nearest to the plane, or a slab of scattered ones.
    offset, reach, share = view.offset or 0.0, np.inf, 1.0
    if view.normal is not None and view is study.view:
        layers, depth = _lines(study, group, extent, view.normal), extent.sides[view.normal]
        if layers is None:
            share = count ** (-1 / 3)
            offset = float(np.clip(offset, extent.lower[view.normal], extent.upper[view.normal]))
            reach = share * depth / 2
        else:
            offset, reach = layers[abs(layers - offset).argmin()], 2 * DIGITS * extent.sides.max()
            share = 1 / len(layers)
    edges = Window(extent.lower, extent.upper, view).edges(
        int(np.clip(np.sqrt(share * count) / 1.5, 2, PIXELS))
    )
    for number, axis in enumerate((view.across, view.up)):
        if (lines := _lines(study, group, extent, axis)) is not None:
            outer = np.r_[2 * lines[0] - lines[1], lines, 2 * lines[-1] - lines[-2]]
            edges[number] = (outer[1:] + outer[:-1]) / 2

    nobody = np.iinfo(np.int64).max
    ids = np.full((len(edges[1]) - 1, len(edges[0]) - 1), nobody)  # of the seed that stands for each pixel
    for chunk in _seeds(study, group):
        near = chosen(chunk, abs(chunk["x"][:, view.normal or 0] - offset) <= reach)
        column, row = (
            np.searchsorted(e[1:-1], near["x"][:, k])
            for e, k in zip(edges, (view.across, view.up), strict=True)
        )
        np.minimum.at(ids, (row, column), near["id"])
    seeded, ftle = ids != nobody, np.full(ids.shape, np.nan)
    ftle[seeded] = look_up(study.survey.frame(-1), ids[seeded], "ftle")

    lower, upper = extent.lower.copy(), extent.upper.copy()
    lower[[view.across, view.up]], upper[[view.across, view.up]] = np.array([e[[0, -1]] for e in edges]).T
    window = Window(lower, upper, view)
    figure, axes = window.figure(study.outline if view is study.view else None, bar=True)
    image = axes.pcolormesh(*edges, np.ma.masked_invalid(ftle), cmap="magma", rasterized=True)
    figure.colorbar(image, window.beside(axes), label="FTLE")
    title = f"{'Forward' if times[-1] > times[0] else 'Backward'} FTLE, t = {times[0]:g} to {times[-1]:g}"
    if view.normal is not None:
        title += f",  {'xyz'[view.normal]} = {offset:.4g}"
    axes.set_title(title + f",  {label(study.groups.names[group])}" * (len(study.groups) > 1))

    origins = look_up(study.survey.frame(0), ids[seeded], "x")
    numbers = Table.of({"id": ids[seeded], **study.coordinates(origins), "ftle": ftle[seeded]})
    caption = "Each pixel is one particle, where it was seeded. White has no seed, or one that ended early."
    return Plot(figure, numbers, caption)
