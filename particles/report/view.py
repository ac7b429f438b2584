"""The plane that the maps of a run show."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from particles.report.surface import Surface, amount_below
from particles.report.survey import Extent
from solvers.arrays import Floats
from solvers.errors import InputError
from solvers.text import quoted, to_number

# How much less area a plane may show, and still be chosen because it
PERIODIC_MERIT = 100.0  # looks along a periodic direction, in which nothing is hidden
GRAVITY_MERIT = 3.0  # holds gravity
FULL_SLICE = 0.9  # of the largest slice's area, from which a plane is good enough
TALL = 2.5  # height over width beyond which a map is laid on its side


@dataclass(frozen=True)
class Plane:
    """As the user names it."""

    normal: int
    offset: float | None

    @classmethod
    def named(cls, text: str) -> "Plane":
        name, equals, value = (part.strip() for part in text.lower().partition("="))
        offset = to_number(value)
        if not equals and re.fullmatch(r"xy|yx|xz|zx|yz|zy", name):
            return cls(3 - sum(map("xyz".index, name)), None)
        if name in ("x", "y", "z") and (offset is not None or not equals):
            return cls("xyz".index(name), offset)
        raise InputError(f"--plane {quoted(text)}: name it as in z=0.25, or as xy, xz or yz")


@dataclass(frozen=True)
class View:
    """Axes in ascending order run right and up. In the other order the picture is turned, never mirrored."""

    across: int
    up: int
    offset: float | None = None  # of the slice, in 3D
    names: str = "xyz"

    @property
    def normal(self) -> int | None:
        return None if self.offset is None else 3 - self.across - self.up

    @property
    def turned(self) -> bool:
        """Clockwise, so that the second axis points down."""
        return self.across > self.up

    @property
    def seen_from(self) -> str:
        return "" if self.normal is None else ("+x", "\N{MINUS SIGN}y", "+z")[self.normal]


def choose_view(
    summary: dict[str, Any], surface: Surface | None, flown: Extent, plane: Plane | None, axis: int | None
) -> View:
    """The plane that shows most of the mesh. `axis` must lie in it, unless the user has named one."""
    box = np.array([summary["mesh"]["lower"], summary["mesh"]["upper"]])
    gravity = np.abs(summary["physics"]["gravity"] or [0] * 3)
    if summary.get("axisymmetric"):
        return View(0, 1, names="xr")
    seen = np.clip([flown.lower, flown.upper], *box) if np.isfinite(flown.lower).all() else box
    normal, offset = 2, None
    if box.shape[1] == 3:
        normal = plane.normal if plane else _best_normal(np.ptp(box, axis=0), surface, gravity, axis)
        offset = plane.offset if plane else None
        if offset is None:
            offset = _best_offset(surface, normal, *seen[:, normal])
    across, up = (k for k in range(3) if k != normal)
    sides = np.ptp(box, axis=0)
    if sides[up] > TALL * sides[across] and not gravity[up]:
        across, up = up, across
    return View(across, up, offset)


def _best_normal(sides: Floats, surface: Surface | None, gravity: Floats, axis: int | None) -> int:
    merit = sides.prod() / sides
    if surface is not None:
        cells = surface.cells(1)
        shadows = abs(cells.normal) * cells.area[:, None]
        merit = shadows.sum(axis=0)
        merit[shadows[surface.does("periodic")].sum(axis=0) > 0.9 * merit] *= PERIODIC_MERIT
    if gravity.any():
        merit[gravity.argmax()] /= GRAVITY_MERIT
    # The longest side stays in the picture, or a pipe would be cut across. Rounding must not break ties.
    merit[(sides / sides.max()).round(4).argmax()] *= 1e-6
    if axis is not None:
        merit[axis] = 0
    return 2 - int((merit / merit.max()).round(3)[::-1].argmax())


def _best_offset(surface: Surface | None, normal: int, lower: float, upper: float) -> float:
    """Through the middle of the particles, unless the mesh is much wider elsewhere among them."""
    middle, depth = (lower + upper) / 2, upper - lower
    if surface is None or not depth > 0:
        return middle
    cells = surface.cells(surface.cuts_within(20_000, 4))
    planes = lower + depth * np.linspace(0.01, 0.99, 33)
    # The boundary below a plane and the slice close a volume, so their areas along the normal cancel.
    shadow = -cells.normal[:, normal] * cells.area
    area = amount_below(planes, cells.centre[:, normal], cells.half_width(normal), shadow)
    best = len(planes) // 2
    if area[best] < FULL_SLICE * area.max():
        best = int(area.argmax())
    # Near an end, as at a plane of symmetry, the end itself is the plane that a reader expects.
    for end, offset in ((0, lower), (-1, upper)):
        if best != len(planes) // 2 and area[end] > 0.99 * area[best]:
            return _rounded(offset, depth)
    return _rounded(planes[best], depth)


def _rounded(offset: float, depth: float) -> float:
    return round(float(offset), 2 - int(np.floor(np.log10(depth) + 0.5))) + 0.0
