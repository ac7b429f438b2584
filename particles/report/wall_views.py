"""Draws values on the cells of a wall: in 2D as lines in the study's view, in 3D as seen from outside."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba_array

from particles.report.landings import WallMap
from particles.report.study import Study
from particles.report.style import PALE
from particles.report.survey import Extent
from particles.report.view import TALL
from solvers.arrays import Floats

SMOOTH_CELLS = 4_000  # that a wall is cut into at least, for its curves to look round
CONTEXT = 1.8  # a 2D map's side over that of the deposits, so that the body shows too
MOST_SIDES = 3  # that a wall is seen from
FACING = 0.25  # the cosine from which a cell counts as seen
UNSEEN = 0.05  # the share of the deposits that may stay out of sight
DIAGONAL_MERIT = 0.8  # a view along an axis is easier to read


class Flat:
    def __init__(self, study: Study, wall: WallMap) -> None:
        cuts = max(wall.cuts, wall.walls.cuts_within(SMOOTH_CELLS, 8))
        self._lines = wall.walls.cell_points(wall.cuts, cuts // wall.cuts)
        hit = self._lines[wall.counts.any(axis=0)].reshape(-1, 2)
        middle, half = (hit.min(axis=0) + hit.max(axis=0)) / 2, np.ptp(hit, axis=0).max() / 2
        around = np.array([middle - CONTEXT * half, middle + CONTEXT * half])
        self._window, self._outline = study.window(Extent.of([around], 2)), study.outline
        self.shape, self.title = self._window.shape, ""
        self.cell = np.arange(len(self._lines))  # those in sight

    def draw(self, axes: Axes, values: Floats, scale: ScalarMappable) -> None:
        self._window.frame(axes, self._outline)
        lines = list(self._lines[values > 0][..., self._window.axes])
        colours = scale.to_rgba(values[values > 0])
        drawn = LineCollection(lines, colors=colours, linewidths=5, capstyle="butt", zorder=3, clip_on=False)
        axes.add_collection(drawn, autolim=False)


@dataclass(frozen=True)
class Side:
    """An orthographic view of the cells that face the eye, farthest first. Right, up and eye are right-handed."""

    title: str
    labels: tuple[str, str]
    polygons: Floats  # [polygon][corner][right, up]
    cell: np.ndarray  # of each polygon
    light: Floats
    limits: Floats  # [right, up][lower, upper]

    @classmethod
    def of(cls, wall: WallMap, eye: Floats) -> "Side":
        up = np.eye(3)[1 if eye[1] == 0 and eye[2] else 2 if eye[2] == 0 else 0]
        right = np.cross(up, eye)
        cuts = max(wall.cuts, wall.walls.cuts_within(SMOOTH_CELLS, 8))
        fine, coarse = (
            wall.walls.cells(cuts),
            np.arange(len(wall.cells.area)).reshape(-1, wall.cuts, wall.cuts),
        )
        cell = coarse.repeat(cuts // wall.cuts, 1).repeat(cuts // wall.cuts, 2).ravel()
        front = np.flatnonzero(fine.normal @ eye > 0)
        hit = wall.counts.sum(axis=0)[cell[front]] > 0
        # Bare walls go behind, so that a box does not hide the body inside it.
        front = front[np.lexsort((fine.centre[front] @ eye, hit))]
        seen = fine.corners[front[len(hit) - hit.sum() :]].reshape(-1, 3)
        if np.ptp(seen @ up) > TALL * np.ptp(seen @ right):
            right, up = up, -right
        # An axis that would point left or down keeps its sign in the labels, and is drawn reversed.
        signs = np.where([right.max() > 0, up.max() > 0], 1, -1)
        basis = signs[:, None] * [right, up]
        polygons, places = fine.corners[front] @ basis.T, seen @ basis.T
        room = 0.15 * np.ptp(places, axis=0).max()
        whole = polygons.reshape(-1, 2)
        lower = np.maximum(places.min(axis=0) - room, whole.min(axis=0))
        upper = np.minimum(places.max(axis=0) + room, whole.max(axis=0))
        limits = np.array([ends[:: int(sign)] for ends, sign in zip(np.c_[lower, upper], signs, strict=True)])
        labels = _coordinate(basis[0]), _coordinate(basis[1])
        return cls(
            f"seen from {_signed(eye)}", labels, polygons, cell[front], fine.normal[front] @ eye, limits
        )

    @property
    def shape(self) -> float:
        width, height = np.ptp(self.limits, axis=1)
        return float(np.clip(height / width, 0.1, 4))

    def draw(self, axes: Axes, values: Floats, scale: ScalarMappable) -> None:
        mine = values[self.cell]
        bare = to_rgba_array(PALE) * np.c_[np.outer(0.8 + 0.2 * self.light, [1, 1, 1]), np.ones(len(mine))]
        colours = np.where(mine[:, None] > 0, scale.to_rgba(np.maximum(mine, 1e-300)), bare)
        drawn = PolyCollection(self.polygons, facecolors=colours, edgecolors="face", linewidths=0.25)  # type: ignore[arg-type]
        drawn.set_rasterized(True)
        axes.add_collection(drawn, autolim=False)
        axes.set(xlim=self.limits[0], ylim=self.limits[1], xlabel=self.labels[0], ylabel=self.labels[1])
        axes.set_box_aspect(self.shape)
        axes.grid(False)


def wall_views(study: Study, wall: WallMap) -> list[Flat] | list[Side]:
    """In 3D, the few that show nearly all deposits, the best first. They are along axes or between two."""
    if study.dim == 2:
        return [Flat(study, wall)]
    eyes = np.array([eye for eye in product((1, 0, -1), repeat=3) if 1 <= np.count_nonzero(eye) <= 2], float)
    merit = np.where(np.count_nonzero(eyes, axis=1) == 1, 1, DIAGONAL_MERIT)
    eyes /= np.linalg.norm(eyes, axis=1, keepdims=True)
    cosines, unseen = (wall.cells.normal @ eyes.T).clip(min=0), wall.counts.sum(axis=0)
    sides: list[Side] = []
    while len(sides) < MOST_SIDES and unseen.sum() > UNSEEN * wall.counts.sum():
        best = (unseen @ cosines * merit).argmax()
        sides.append(Side.of(wall, eyes[best]))
        unseen = unseen * (cosines[:, best] < FACING)
    return sides


def _signed(vector: Floats) -> str:
    signs = {1: "+", -1: "\N{MINUS SIGN}"}
    return " ".join(signs[np.sign(part)] + name for name, part in zip("xyz", vector, strict=True) if part)


def _coordinate(vector: Floats) -> str:
    """Of a unit vector that has a positive component."""
    first, *rest = sorted(_signed(vector).split())
    return f"({first[1]} {rest[0][0]} {rest[0][1]}) / √2" if rest else first[1]
