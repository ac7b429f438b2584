"""Points as dots, with a small map for each group."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from particles.report.study import Study
from particles.report.style import facets, label, legend, outer_labels, panels
from particles.report.survey import Extent
from particles.report.view import View
from particles.report.window import Window, outline
from solvers.arrays import Floats, Ints

FLAT = 1e-3  # of the longest side of the points' box: a shorter side is no direction
SLAB = 0.2  # and a side that is shorter than this share of both others is looked along


def facing(study: Study, extent: Extent) -> View:
    """The view of an inlet or outlet from the front; for points that fill a volume, the study's own."""
    if study.dim == 2:
        return study.view
    normal = int(extent.sides.argmin())
    if extent.sides[normal] > SLAB * np.sort(extent.sides)[1] > 0:
        return study.view
    across, up = (axis for axis in range(3) if axis != normal)
    return View(across, up, float(extent.lower[normal]))


def draw_dots(
    study: Study, points: Floats, group: Ints, kind: Ints, names: Sequence[str], colours: Sequence[str]
) -> Figure:
    """Each point has a `kind`, which indexes the legend's names and colours. Points on a line get a row a group."""
    extent, groups, paint = Extent.of([points], study.dim), study.groups, np.array(colours)[kind]
    present = np.bincount(group, minlength=len(groups))
    if np.sort(extent.sides)[-2] <= FLAT * extent.sides.max():
        shown, along = groups.among(present), int(extent.sides.argmax())
        figure, grid = panels(0.9 + min(0.32 * len(shown), 7))
        row = np.argsort([*shown, *np.flatnonzero(present == 0)])[group]
        size = min(14, 400 / len(shown)) ** 2
        grid[0].scatter(points[:, along], row, size, paint, marker="|", linewidths=0.8, rasterized=True)
        grid[0].set_yticks(range(len(shown)), map(label, groups.names[shown]))
        grid[0].set(xlabel=study.view.names[along], ylim=(len(shown) - 0.4, -0.6))
        grid[0].grid(False)
    else:
        view, shown, room = facing(study, extent), groups.for_facets(present), 0.06 * extent.sides.max()
        window = Window(extent.lower - room, extent.upper + room, view)
        figure, grid = facets(groups.names[shown].tolist(), window.shape)
        walls = outline(study.surface, view)[:1]
        square_points = 72**2 * figure.get_size_inches().prod() / len(shown)
        for axes, number in zip(grid, shown, strict=True):
            window.frame(axes, walls)
            mine = group == number
            size = np.clip(0.25 * square_points / present.max(), 1, 16)
            across, up = points[mine][:, window.axes].T
            axes.scatter(across, up, size, paint[mine], linewidths=0, rasterized=True)
        outer_labels(grid)
    if len(names) > 1:
        legend(grid[0], names, colours)
    return figure
