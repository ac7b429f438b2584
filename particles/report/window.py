"""The part of space that a map shows, and the walls in it."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from particles.report.style import GREY, INK, WIDTH
from particles.report.surface import Surface, section
from particles.report.survey import Extent
from particles.report.view import View
from solvers.arrays import Floats

OUTLINE_CELLS = 40_000
TALLEST = 5.2  # inches, of a map
WALL_LINE, OPEN_LINE = (INK, 1.4), (GREY, 0.7)  # colour and width


@dataclass(frozen=True)
class Window:
    """A box in space, and the view of it."""

    lower: Floats
    upper: Floats
    view: View

    @classmethod
    def around(cls, extent: Extent, mesh: Floats, view: View) -> "Window":
        """With a margin, but within `mesh`, which is [lower, upper]."""
        sides = np.ptp(mesh, axis=0)
        lower, upper = np.clip([extent.lower, extent.upper], *mesh)
        longest = (upper - lower).max() or sides.max() / 10
        margin = np.maximum(0.04 * longest, (longest / 4 - (upper - lower)) / 2)
        return cls(np.maximum(lower - margin, mesh[0]), np.minimum(upper + margin, mesh[1]), view)

    @property
    def axes(self) -> list[int]:
        return [self.view.across, self.view.up]

    @property
    def limits(self) -> tuple[float, float, float, float]:
        (left, bottom), (right, top) = self.lower[self.axes], self.upper[self.axes]
        return left, right, bottom, top

    @property
    def shape(self) -> float:
        """Height over width as drawn. A very thin window is stretched."""
        left, right, bottom, top = self.limits
        return float(np.clip((top - bottom) / (right - left), 0.1, 4))

    def edges(self, cells: int) -> list[Floats]:
        """Of cells that look square, with that many along the longer side."""
        counts = np.ceil(cells * np.array([1, self.shape]) / max(1, self.shape)).astype(int)
        sides = zip(self.axes, counts, strict=True)
        return [np.linspace(self.lower[axis], self.upper[axis], count + 1) for axis, count in sides]

    def frame(self, axes: Axes, outline: list[Floats] | None = None) -> None:
        """Sets the limits and labels, and draws what `outline` gave."""
        # A wall along the window's edge needs room for its line.
        room = 0.01 * (self.upper - self.lower)[self.axes] * [min(1, self.shape), min(1, 1 / self.shape)]
        across, up = np.array([self.lower[self.axes] - room, self.upper[self.axes] + room]).T
        axes.set(xlim=across, ylim=up[::-1] if self.view.turned else up)
        axes.set_box_aspect((self.shape + 0.02 * min(1, self.shape)) / (1 + 0.02 * min(1, self.shape)))
        axes.set_xlabel(self.view.names[self.view.across])
        axes.set_ylabel(self.view.names[self.view.up], rotation=0, va="center", labelpad=8)
        axes.grid(False)
        for lines, (colour, width) in zip(outline or (), (WALL_LINE, OPEN_LINE), strict=False):
            drawn = LineCollection(list(lines), colors=colour, linewidths=width, capstyle="round", zorder=2.5)
            axes.add_collection(drawn, autolim=False)

    def figure(self, outline: list[Floats] | None = None, bar: bool = False) -> tuple[Figure, Axes]:
        margins = 0.75 + 0.8 * bar
        width = min(WIDTH - margins, TALLEST / self.shape)
        figure = Figure((width + margins, width * self.shape + 0.85))
        axes = figure.subplots()
        self.frame(axes, outline)
        return figure, axes

    def beside(self, axes: Axes) -> Axes:
        """For a colour bar as tall as the map."""
        scale = max(1.0, self.shape / 0.9)
        return axes.inset_axes((1 + 0.02 * scale, 0, 0.022 * scale, 1))


def outline(surface: Surface | None, view: View) -> list[Floats]:
    """The segments of the walls in the view's plane, and those of the openings and periodic faces."""
    if surface is None or not len(surface):
        return []
    cuts, walls = surface.cuts_within(OUTLINE_CELLS, 8), surface.does("reflect", "stick")
    parts = [surface.part(faces).cells(cuts) for faces in (walls, ~walls)]
    if view.normal is None or view.offset is None:
        return [cells.corners[..., [view.across, view.up]] for cells in parts]
    # A plane that lies in a flat boundary is moved just inside.
    lower, upper = surface.points[..., view.normal].min(), surface.points[..., view.normal].max()
    offset = np.clip(view.offset, lower + 1e-4 * (upper - lower), upper - 1e-4 * (upper - lower))
    return [section(cells, view.normal, offset)[..., [view.across, view.up]] for cells in parts]
