"""Particles that ended on the boundary, counted by the true area of the faces where they did."""

from dataclasses import dataclass

import numpy as np

from particles.findpts.locator import Locator
from particles.report.spread import by_group, even_edges
from particles.report.study import Study
from particles.report.surface import Cells, Surface, amount_below
from particles.report.survey import STUCK, Extent
from solvers.arrays import Floats, Ints

MOST_CELLS = 50_000  # of a wall map, unless it has more faces
MOST_COUNTS = 2_000_000  # cells times groups
MOST_CUTS = {2: 64, 3: 16}  # of a face's side, by dimension
# The deposits that a cell with any should hold on average, for its colour to be more than noise.
PER_CELL = {2: 30, 3: 10}
SLACK = 1e-4  # of the mesh's size: a deposit that is farther than this from contact is on no whole face
AREA_CELLS = 100_000  # that faces are cut into to measure their area in slabs


@dataclass(frozen=True)
class WallMap:
    walls: Surface
    cuts: int  # of each side of a face
    cells: Cells
    counts: Ints  # [group][cell]
    weight: Floats  # the real particles that one of each group stands for

    @classmethod
    def of(cls, study: Study, surface: Surface) -> "WallMap":
        """Each deposit counts in the cell nearest to its centre, among the sticking faces with its tag."""
        walls, slack = surface.part(surface.does("stick")), SLACK * np.ptp(study.box, axis=0).max()
        groups, sides = len(study.groups), surface.dim - 1
        cuts = walls.cuts_within(min(MOST_CELLS, MOST_COUNTS // groups), MOST_CUTS[surface.dim])
        counts = np.zeros((groups, len(walls), *[cuts] * sides), np.int64)
        for tag in np.intersect1d(np.flatnonzero(study.survey.totals[:, STUCK - 1].any(axis=1)), walls.tag):
            faces = np.flatnonzero(walls.tag == tag)
            locator = Locator(walls.part(walls.tag == tag).mesh(), backend="cpu")
            for chunk in study.survey.fates(STUCK, tag):
                found = locator.closest(chunk["x"])
                near = found.distance <= slack + 1.5 * study.groups.contact(chunk["group"], chunk["diameter"])
                within = np.clip((found.ref[near] + 1) / 2 * cuts, 0, cuts - 1).astype(int)
                np.add.at(counts, (chunk["group"][near], faces[found.element[near]], *within.T[::-1]), 1)
        while cuts > 1 and counts.sum() < PER_CELL[surface.dim] * np.count_nonzero(counts.any(axis=0)):
            cuts //= 2
            counts = counts.reshape(groups, len(walls), *[cuts, 2] * sides).sum(axis=(3, 5)[:sides])
        return cls(walls, cuts, walls.cells(cuts), counts.reshape(groups, -1), study.groups.weight)

    def density(self) -> Floats:
        """[group][cell]: real particles per unit area. A face on the axis has none of either."""
        return self.weight[:, None] * self.counts / np.where(self.cells.area > 0, self.cells.area, np.inf)


@dataclass(frozen=True)
class Slabs:
    """Landings between planes across an axis, and the area that some faces have there."""

    axis: int
    edges: Floats
    counts: Ints  # [group][slab]
    area: Floats  # NaN where there is none

    @classmethod
    def of(
        cls, study: Study, faces: Surface, fate: int, tag: int | None, axis: int, within: Extent
    ) -> "Slabs":
        totals = study.survey.totals[slice(None) if tag is None else [tag], fate - 1].sum(axis=0)
        edges = even_edges(within.lower[axis], within.upper[axis], totals)
        counts = sum(
            by_group(chunk["group"], len(totals), chunk["x"][:, axis], edges)
            for chunk in study.survey.fates(fate, tag)
        )
        cells = faces.cells(faces.cuts_within(AREA_CELLS, 64 if faces.dim == 3 else 1024))
        # The end slabs take all of a face that lies in their outer plane.
        planes = edges + 1e-5 * np.ptp(edges) * np.r_[-1, np.zeros(len(edges) - 2), 1]
        area = np.diff(amount_below(planes, cells.centre[:, axis], cells.half_width(axis), cells.area))
        return cls(axis, edges, np.asarray(counts), np.where(area > 1e-6 * area.max(), area, np.nan))
