"""Where particles stuck, per unit of wall area; and how those that escaped were spread over the outlet."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure

from particles.report.dots import FLAT, draw_dots, facing
from particles.report.landings import Slabs, WallMap
from particles.report.page import Page, Plot
from particles.report.spread import BANDS, bin_columns, draw_profiles
from particles.report.study import Study
from particles.report.style import STATE_COLOURS, WIDTH, facets, label, outer_labels, panels, plain_log_ticks
from particles.report.surface import Surface
from particles.report.survey import ESCAPED, STUCK, Extent, fair_sample, only
from particles.report.tables import Table
from particles.report.wall_file import wall_file
from particles.report.wall_views import Flat, Side, wall_views
from solvers.arrays import Floats

HEAT = ListedColormap(colormaps["inferno_r"](np.linspace(0.07, 0.95, 256)))
DECADES = 4  # the most that the colour scale spans
BAR_HEIGHT = 0.65  # inches, with its numbers and label
SIDE_BY_SIDE = 0.5  # the least height over width of views that are not put one above another
MOSTLY = 0.9  # the share of a group's deposits in sight, below which its panel says so
DOTS = 30_000  # shared among the groups
OUTLETS = 4  # the most that get figures


def describe_deposition(page: Page, study: Study) -> None:
    page.section("Deposition")
    if not study.survey.totals[:, STUCK - 1].any():
        page.note("No particle stuck to a wall, so there is no deposition map.")
        return
    wall = None if study.surface is None else WallMap.of(study, study.surface)
    if wall is None:
        page.note("This run did not record its walls, and they cannot be rebuilt, so their area is unknown.")
    elif strays := study.survey.totals[:, STUCK - 1].sum() - wall.counts.sum():
        page.warn(
            f"{strays:,} deposits are left out of the wall map, since they are on no whole boundary face; "
            "they may be on the bare part of a nonconforming one"
        )
    if wall is None or not wall.counts.any():
        page.plot("deposition", _plot_dots(study, STUCK, None, "stuck"))
        return
    views = wall_views(study, wall)
    page.plot("deposition", _plot_wall(study, wall, views))
    page.files({"deposition.vtu": wall_file(wall, study.summary["groups"])})
    if wall.counts.any(axis=1).sum() > 1:
        page.plot("deposition-by-group", _plot_wall_by_group(study, wall, views[0]))
    # The cells that were hit, not the particles' centres, which may stop short of the wall.
    hit = Extent.of([wall.cells.corners[wall.counts.any(axis=0)].reshape(-1, study.dim)], study.dim)
    slabs = Slabs.of(study, wall.walls, STUCK, None, int(hit.sides.argmax()), hit)
    page.plot("deposition-profile", _plot_slabs(study, [slabs], "Deposits along the wall", "stuck"))


def describe_outlets(page: Page, study: Study) -> None:
    escaped = study.survey.totals[:, ESCAPED - 1].sum(axis=1)
    tags = [tag for tag in np.argsort(-escaped, kind="stable")[:OUTLETS].tolist() if escaped[tag]]
    if tags:
        page.section("Outlets")
    for tag in tags:
        name = "outlet" if tag == tags[0] else page.file_name("outlet", study.summary["tags"][tag])
        places = Extent.of((chunk["x"] for chunk in study.survey.fates(ESCAPED, tag)), study.dim)
        if study.surface is not None and len(faces := _outlet(study, study.surface, tag, places)):
            whole = Extent.of([faces.points.reshape(-1, study.dim)], study.dim)
            view = facing(study, whole)
            axes = [view.across, view.up] if study.dim == 3 else [int(whole.sides.argmax())]
            axes = [axis for axis in axes if whole.sides[axis] > FLAT * whole.sides.max()]
            slabs = [Slabs.of(study, faces, ESCAPED, tag, axis, whole) for axis in axes]
            title = f"Escapes by {label(study.tag_name(tag))}"
            page.plot(name, _plot_slabs(study, slabs, title, "escaped"))
        if (study.dim == 3 or study.surface is None) and places.sides.any():
            plot = _plot_dots(study, ESCAPED, tag, f"escaped by {study.tag_name(tag)}")
            page.plot(page.file_name(name, "map"), plot)


def _outlet(study: Study, surface: Surface, tag: int, places: Extent) -> Surface:
    """The faces with a tag that reach the plane of the escapes. Without tags, an inlet has the same."""
    faces = surface.part((surface.tag == tag) & surface.does("escape"))
    axis, slack = places.sides.argmin(), 1e-5 * np.ptp(study.box, axis=0).max()
    if places.sides[axis] > slack or np.sort(places.sides)[1] <= slack:  # not one plane, or too few to tell
        return faces
    along = faces.points[..., axis].reshape(len(faces), -1) if len(faces) else np.zeros((0, 1))
    return faces.part(abs(along - places.lower[axis]).max(axis=1) <= 2 * slack)


def _scale(density: Floats) -> ScalarMappable:
    top = density.max() or 1
    return ScalarMappable(
        LogNorm(np.clip(density[density > 0].min(initial=top), top / 10**DECADES, top / 5), top), HEAT
    )


def _colour_bar(study: Study, figure: Figure, scale: ScalarMappable) -> None:
    """Below all the panels, in room that has been left for it."""
    width, height = figure.get_size_inches()
    figure.get_layout_engine().set(rect=(0, BAR_HEIGHT / height, 1, 1 - BAR_HEIGHT / height))  # type: ignore[union-attr, call-arg]
    share = min(0.8, 3.6 / width)
    axes = figure.add_axes((0.53 - share / 2, (BAR_HEIGHT - 0.2) / height, share, 0.12 / height))
    figure.colorbar(scale, axes, orientation="horizontal", label=f"deposits per unit {study.area_name}")
    plain_log_ticks(axes.xaxis)


def _plot_wall(study: Study, wall: WallMap, views: Sequence[Flat | Side]) -> Plot:
    density, shapes = wall.density(), np.array([view.shape for view in views])
    if shapes.min() < SIDE_BY_SIDE:
        heights = np.minimum((WIDTH - 0.8) * shapes, 3.4)
        figure = Figure((WIDTH, heights.sum() + 0.8 * len(views) + BAR_HEIGHT))
        grid = figure.subplots(len(views), 1, squeeze=False, height_ratios=heights)
    else:
        height = min((WIDTH - 0.8 * len(views)) / (1 / shapes).sum(), 4.0)
        figure = Figure((max(4, height * (1 / shapes).sum() + 0.8 * len(views)), height + 0.8 + BAR_HEIGHT))
        grid = figure.subplots(1, len(views), squeeze=False, width_ratios=1 / shapes)
    scale = _scale(density.sum(axis=0))
    for axes, view in zip(grid.flat, views, strict=True):
        view.draw(axes, density.sum(axis=0), scale)
        axes.set_title(", ".join(filter(None, ["Deposits", view.title])))
    _colour_bar(study, figure, scale)

    group, cell = np.nonzero(wall.counts)
    numbers = {"group": study.groups.names[group], "cell": cell, **study.coordinates(wall.cells.centre[cell])}
    numbers |= {
        "area": wall.cells.area[cell],
        "count": wall.counts[group, cell],
        "deposition": density[group, cell],
    }
    caption = (
        f"{wall.counts.sum():,} stuck particles, over the true {study.area_name} of each cell of the wall."
    )
    caption += " Each counts as its group's weight." * bool((wall.weight != 1).any())
    caption += " Walls are seen from outside the fluid; grey has no deposits." * (study.dim == 3)
    return Plot(figure, Table.of(numbers), caption)


def _plot_wall_by_group(study: Study, wall: WallMap, view: Flat | Side) -> Plot:
    density, shown = wall.density(), study.groups.for_facets(wall.counts.any(axis=1))
    stuck, in_sight = wall.counts.sum(axis=1), wall.counts[:, np.unique(view.cell)].sum(axis=1)
    figure, grid = facets(study.groups.names[shown].tolist(), view.shape)
    scale = _scale(density)
    for axes, group in zip(grid, shown, strict=True):
        view.draw(axes, density[group], scale)
        if in_sight[group] < MOSTLY * stuck[group]:
            axes.set_title(f"{in_sight[group] / stuck[group]:.0%} in sight", loc="right", fontsize=8, pad=3)
    outer_labels(grid)
    figure.set_figheight(figure.get_figheight() + BAR_HEIGHT)
    _colour_bar(study, figure, scale)
    counts = Table.of({"group": study.groups.names, "stuck": stuck, "in_sight": in_sight})
    caption = "The first view, for the groups that have deposits. Its cells are in deposition.csv."
    return Plot(figure, counts, caption)


def _plot_slabs(study: Study, profiles: list[Slabs], title: str, verb: str) -> Plot:
    groups, parts = study.groups, []
    figure, row = panels(3.0, len(profiles))
    for axes, slabs in zip(row, profiles, strict=True):
        shown, scale = groups.among(slabs.counts.any(axis=1)), groups.weight[:, None] / slabs.area
        draw_profiles(axes, groups, shown, slabs.edges, scale * slabs.counts, scale * np.sqrt(slabs.counts))
        axes.set(xlabel=study.view.names[slabs.axis], ylim=(0, None))
        labels = {"group": groups.names[:, None], "axis": study.view.names[slabs.axis]}
        figures = {"area": slabs.area, "count": slabs.counts, "per_area": scale * slabs.counts}
        parts.append(Table.of(labels | bin_columns("slab", slabs.edges) | figures))
    row[0].set(title=title, ylabel=f"{verb} per unit {study.area_name}")
    groups.legend(row[-1], shown)
    caption = (
        f"Particles that {verb} in each slab, over the true {study.area_name} that the faces have there."
    )
    caption += " That includes any sticking wall that none reached." * (verb == "stuck")
    caption += " The band is the counting error, one standard deviation." * (len(shown) <= BANDS)
    return Plot(figure, Table.joined(parts), caption)


def _plot_dots(study: Study, fate: int, tag: int | None, did: str) -> Plot:
    chunks = (only(chunk, "id", "group", "x") for chunk in study.survey.fates(fate, tag))
    rows = fair_sample(chunks, max(1, DOTS // len(study.groups)), by_group=True)
    figure = draw_dots(study, rows["x"], rows["group"], 0 * rows["group"], [did], [STATE_COLOURS["stuck"]])
    numbers = Table.of(
        {"group": study.groups.names[rows["group"]], "id": rows["id"]} | study.coordinates(rows["x"])
    )
    total = study.survey.totals[slice(None) if tag is None else tag, fate - 1].sum()
    return Plot(
        figure, numbers, f"{len(rows['id']):,} of the {total:,} particles that {did}, where they did."
    )
