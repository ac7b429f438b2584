"""Particles over a slice of the flow, as a picture and as a film."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LinearSegmentedColormap, to_rgba_array
from matplotlib.figure import Figure
from PIL import Image

from particles.output.storage import Columns
from particles.report.backdrop import Backdrop
from particles.report.style import group_colours, legend
from particles.report.survey import Survey, chosen, joined, lots
from particles.report.window import Window
from solvers.arrays import Floats, Ints

DOTS = 60_000  # the most that one picture shows
SLAB_DOTS = 2_500  # that a slab is made thick enough to hold, if they are evenly spread
PIXELS = 900  # along the longer side of a slice
FILM_FRAMES = 80
NIGHT = LinearSegmentedColormap.from_list("night", ["#000106", "#070d20", "#111d3f", "#1f3263", "#4a62a0"])


class Scene:
    """Particles over a slice of the flow through the middle of a window."""

    def __init__(self, survey: Survey, window: Window, backdrop: Backdrop | None) -> None:
        self._survey, self._window, self._backdrop = survey, window, backdrop
        self._middle = (window.lower + window.upper) / 2
        share = np.clip(SLAB_DOTS / max(1, survey.in_flight.sum(axis=1).max()), 0.1, 1)
        self._reach = share * (window.upper - window.lower) / 2
        across, up = ((edges[1:] + edges[:-1]) / 2 for edges in window.edges(PIXELS))
        self._pixels = len(up), len(across)
        points = np.tile(self._middle, (*self._pixels, 1))
        points[..., window.across], points[..., window.up] = across, up[:, None]
        self._found = backdrop.find(points.reshape(-1, len(self._middle))) if backdrop else None

    def speed(self, number: int) -> Floats | None:
        """[up][across] at the time of a frame, with NaN outside the mesh."""
        if self._backdrop is None or self._found is None:
            return None
        return self._backdrop.speed(self._found, self._survey.times[number]).reshape(self._pixels)

    def dots(self, number: int) -> Columns:
        """A fair sample of a frame's particles near the slice, in no order of group."""
        kept: list[Columns] = []
        for chunk in self._survey.frame(number):
            near = {"x": chunk["x"], "group": chunk["group"], "lot": lots(chunk["id"])}
            if (normal := self._window.normal) is not None:
                near = chosen(near, abs(near["x"][:, normal] - self._middle[normal]) <= self._reach[normal])
            pool = joined([*kept, near])
            kept = [chosen(pool, np.argsort(pool["lot"])[:DOTS])]
        return kept[0]

    def still(self, number: int) -> tuple[Figure, str]:
        """A frame's picture and its caption."""
        figure, axes = self._window.figure()
        dots, speed = self.dots(number), self.speed(number)
        self._draw(axes, number, dots, speed)
        caption = f"{len(dots['x']):,} of the {self._survey.in_flight[number].sum():,} particles in flight"
        if (normal := self._window.normal) is not None:
            caption += f", from within {self._reach[normal]:.3g} of the plane"
        return figure, caption + (
            ", over the fluid's speed. White is outside the mesh." if speed is not None else "."
        )

    def film(self, like: int) -> bytes:
        """A GIF of evenly spaced frames, with the colour scale, size of dot and layout of frame `like`."""
        figure, _ = self.still(like)
        figure.set_dpi(90)
        canvas, axes = FigureCanvasAgg(figure), figure.axes[0]

        def snapshot() -> Image.Image:
            canvas.draw()
            return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

        palette, pictures = snapshot().quantize(255, Image.Quantize.MAXCOVERAGE), []
        figure.set_layout_engine("none")
        frames = len(self._survey.times)
        for number in range(frames)[:: -(-frames // FILM_FRAMES)]:
            dots = self.dots(number)
            axes.collections[0].set(offsets=self._places(dots), facecolor=self._colours(dots["group"]))
            for image in axes.images:
                image.set_data(self.speed(number))
            axes.set_title(self._title(number))
            pictures.append(snapshot().quantize(palette=palette, dither=Image.Dither.NONE))
        gif = io.BytesIO()
        pictures[0].save(gif, "GIF", save_all=True, append_images=pictures[1:], duration=100, loop=0)
        return gif.getvalue()

    def _draw(self, axes: Axes, number: int, dots: Columns, speed: Floats | None) -> None:
        if speed is not None:
            top = np.fmax.reduce(speed, axis=None, initial=0) or 1
            image = axes.imshow(
                speed, NIGHT, vmin=0, vmax=top, extent=self._window.limits, origin="lower", aspect="auto"
            )
            axes.figure.colorbar(image, self._window.beside(axes), label="fluid speed")
        size = np.clip(200 / np.sqrt(1 + len(dots["x"])), 0.8, 18)
        across, up = self._places(dots).T
        axes.scatter(across, up, s=size, c=self._colours(dots["group"]), linewidths=0)
        axes.set_title(self._title(number))
        groups = self._survey.groups
        legend(axes, groups, group_colours(len(groups)))

    def _places(self, dots: Columns) -> Floats:
        return dots["x"][:, [self._window.across, self._window.up]]

    def _colours(self, groups: Ints) -> Floats:
        return to_rgba_array(group_colours(len(self._survey.groups)))[groups]

    def _title(self, number: int) -> str:
        title, normal = f"t = {self._survey.times[number]:.6g}", self._window.normal
        if normal is None:
            return title
        middle = self._middle[normal] if abs(self._middle[normal]) > 1e-5 * self._reach[normal] else 0
        return f"{title},  {'xyz'[normal]} = {middle:.4g}"
