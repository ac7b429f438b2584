"""Particles over a slice of the flow, as a picture and as a film."""

import io
from collections.abc import Iterator

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from PIL import Image

from particles.output.storage import Columns
from particles.report.backdrop import Backdrop
from particles.report.page import Plot
from particles.report.study import Study
from particles.report.survey import chosen, fair_sample, only
from particles.report.tables import Table
from solvers.arrays import Floats

DOTS = 20_000  # the most that one picture shows
SLAB_DOTS = 4_000  # that a slab is made thick enough to hold, if they are evenly spread
PIXELS = 500  # along the longer side of a slice
FILM_FRAMES, FILM_DPI = 80, 100
# Pale and without hue, so that every group's colour shows on it.
SPEED = LinearSegmentedColormap.from_list("speed", ["#f4f5f7", "#9da5b1"])


class Scene:
    """Particles over the slice of the flow in a study's view."""

    def __init__(self, study: Study, backdrop: Backdrop | None) -> None:
        self._study, self._survey, self._view, self._backdrop = study, study.survey, study.view, backdrop
        self._window = window = study.window()
        across, up = ((edges[1:] + edges[:-1]) / 2 for edges in window.edges(PIXELS))
        self._pixels = len(up), len(across)
        points = np.full((*self._pixels, study.dim), study.view.offset or 0.0)
        points[..., study.view.across], points[..., study.view.up] = across, up[:, None]
        self._found = backdrop.find(points.reshape(-1, study.dim)) if backdrop else None

    def speed(self, number: int) -> Floats | None:
        """[up][across] at the time of a frame, with NaN outside the mesh."""
        if self._backdrop is None or self._found is None:
            return None
        return self._backdrop.speed(self._found, self._survey.times[number]).reshape(self._pixels)

    def still(self, number: int) -> Plot:
        dots, speed = self._dots(number, self._reach(number)), self.speed(number)
        caption = f"{len(dots['x']):,} of the {self._survey.in_flight[number].sum():,} particles in flight"
        if self._reach(number) < np.inf:
            caption += f", from within {self._reach(number):.3g} of the plane"
        caption += ", over the fluid's speed. White is outside the mesh." if speed is not None else "."
        if self._study.outline:
            caption += " Thick lines are walls; thin ones are openings and periodic faces."
        columns = {"group": self._study.groups.names[dots["group"]], "id": dots["id"]}
        numbers = Table.of(columns | self._study.coordinates(dots["x"]))
        return Plot(self._draw(number, dots, speed), numbers, caption)

    def film(self, like: int) -> bytes:
        """A GIF of evenly spaced frames, with the colour scale, slab and size of dot of frame `like`."""
        reach = self._reach(like)
        figure = self._draw(like, self._dots(like, reach), self.speed(like))
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
        axes, bounds = figure.axes[0], figure.get_tightbbox().padded(0.1)

        def snapshot() -> Image.Image:
            png = io.BytesIO()
            figure.savefig(png, format="png", dpi=FILM_DPI, bbox_inches=bounds)
            return Image.open(png).convert("RGB")

        palette, pictures = snapshot().quantize(255, Image.Quantize.MAXCOVERAGE), []
        frames = len(self._survey.times)
        for number in range(frames)[:: -(-frames // FILM_FRAMES)]:
            dots = self._dots(number, reach)
            colours = self._study.groups.colours[dots["group"]]
            axes.collections[-1].set(offsets=dots["x"][:, self._window.axes], facecolor=colours)
            for image in axes.images:
                image.set_data(self.speed(number))
            axes.set_title(self._title(number))
            pictures.append(snapshot().quantize(palette=palette, dither=Image.Dither.NONE))
        gif = io.BytesIO()
        pictures[0].save(gif, "GIF", save_all=True, append_images=pictures[1:], duration=100, loop=0)
        return gif.getvalue()

    def _reach(self, number: int) -> float:
        """From the plane, of the dots that are shown."""
        share = SLAB_DOTS / max(1, self._survey.in_flight[number].sum())
        if self._view.normal is None or share >= 1:
            return np.inf
        return max(share, 0.1) * (self._window.upper - self._window.lower)[self._view.normal] / 2

    def _dots(self, number: int, reach: float) -> Columns:
        """A fair sample of a frame's particles near the slice, in no order of group."""

        def near() -> Iterator[Columns]:
            for chunk in self._survey.frame(number):
                gap = abs(chunk["x"][:, self._view.normal or 0] - (self._view.offset or 0))
                yield chosen(only(chunk, "id", "group", "x"), gap <= reach)

        return fair_sample(near(), DOTS)

    def _draw(self, number: int, dots: Columns, speed: Floats | None) -> Figure:
        window, groups = self._window, self._study.groups
        figure, axes = window.figure(self._study.outline, bar=speed is not None)
        if speed is not None:
            top = np.fmax.reduce(speed, axis=None, initial=0) or 1
            image = axes.imshow(speed, SPEED, vmin=0, vmax=top, extent=window.limits, origin="lower")
            axes.set_aspect("auto")
            figure.colorbar(image, window.beside(axes), label="fluid speed")
        across, up = dots["x"][:, window.axes].T
        size = np.clip(220 / np.sqrt(1 + len(across)), 1, 18)
        axes.scatter(across, up, size, groups.colours[dots["group"]], linewidths=0, rasterized=True, zorder=3)
        axes.set_title(self._title(number))
        groups.legend(axes)
        return figure

    def _title(self, number: int) -> str:
        title, view = f"t = {self._survey.times[number]:.6g}", self._view
        if view.normal is None:
            return title
        return f"{title},  {'xyz'[view.normal]} = {view.offset:g}, seen from {view.seen_from}"
