"""The part of space that a map shows."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from particles.report.style import WIDTH
from particles.report.survey import Extent
from solvers.arrays import Floats


@dataclass(frozen=True)
class Window:
    """A box in space, seen with one axis across the picture and another up it."""

    lower: Floats
    upper: Floats
    across: int
    up: int

    @classmethod
    def around(cls, extent: Extent, mesh: Floats, across: int, up: int) -> "Window":
        """With a margin, but within `mesh`, which is [lower, upper]."""
        sides = np.ptp(mesh, axis=0)
        lower, upper = np.clip([extent.lower, extent.upper], *mesh)
        longest = (upper - lower).max() or sides.max() / 10
        margin = np.maximum(0.04 * longest, (longest / 4 - (upper - lower)) / 2)
        return cls(np.maximum(lower - margin, mesh[0]), np.minimum(upper + margin, mesh[1]), across, up)

    @property
    def normal(self) -> int | None:
        return 3 - self.across - self.up if len(self.lower) == 3 else None

    @property
    def limits(self) -> tuple[float, float, float, float]:
        return self.lower[self.across], self.upper[self.across], self.lower[self.up], self.upper[self.up]

    @property
    def shape(self) -> float:
        """Height over width as drawn. A very thin window is stretched."""
        left, right, bottom, top = self.limits
        return float(np.clip((top - bottom) / (right - left), 0.1, 4))

    @property
    def height(self) -> float:
        """Of a panel, in inches."""
        return min(0.83 * WIDTH * self.shape, 6.0) + 0.95

    def edges(self, cells: int) -> list[Floats]:
        """Of cells that look square, with that many along the longer side."""
        counts = np.ceil(cells * np.array([1, self.shape]) / max(1, self.shape)).astype(int)
        sides = zip((self.across, self.up), counts, strict=True)
        return [np.linspace(self.lower[axis], self.upper[axis], count + 1) for axis, count in sides]

    def frame(self, axes: Axes) -> None:
        axes.set(xlim=self.limits[:2], ylim=self.limits[2:], xlabel="xyz"[self.across], box_aspect=self.shape)
        axes.set_ylabel("xyz"[self.up], rotation=0, va="center")
        axes.grid(False)
        axes.spines[:].set_visible(True)

    def figure(self) -> tuple[Figure, Axes]:
        figure = Figure((min(WIDTH, 6 / self.shape + 2.5), self.height))
        axes = figure.subplots()
        self.frame(axes)
        return figure, axes

    def beside(self, axes: Axes) -> Axes:
        """For a colour bar as tall as the map."""
        scale = max(1.0, self.shape / 0.7)
        return axes.inset_axes((1 + 0.015 * scale, 0, 0.016 * scale, 1))
