"""All that the sections of one run's report draw on."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from particles.output.folder import RunFolder
from particles.report.groups import Groups
from particles.report.surface import Surface
from particles.report.survey import Extent, Survey
from particles.report.view import View
from particles.report.window import Window, outline
from solvers.arrays import Floats


@dataclass(frozen=True)
class Study:
    folder: RunFolder
    summary: dict[str, Any]
    survey: Survey
    groups: Groups
    surface: Surface | None  # an older run has none, unless its flow can be opened again
    view: View

    @property
    def box(self) -> Floats:
        """The mesh's [lower, upper]."""
        return np.array([self.summary["mesh"]["lower"], self.summary["mesh"]["upper"]])

    @property
    def dim(self) -> int:
        return self.summary["mesh"]["dim"]

    @property
    def area_name(self) -> str:
        return "area" if self.dim == 3 or self.summary.get("axisymmetric") else "length"

    @cached_property
    def outline(self) -> list[Floats]:
        return outline(self.surface, self.view)

    def window(self, extent: Extent | None = None) -> Window:
        """By default, around all the places where particles were seen."""
        return Window.around(extent or self.survey.flown, self.box, self.view)

    def tag_name(self, tag: int) -> str:
        return self.summary["tags"][tag] or "faces with no tag"

    def coordinates(self, points: Floats) -> dict[str, Floats]:
        """As columns of a table."""
        return dict(zip(self.view.names, points.T, strict=False))
