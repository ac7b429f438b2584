"""A run's groups as the figures show them: in order of size where they have one, each with its colour."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgba_array

from particles.report.style import distinct_colours, legend, ordered_colours, spread_over
from solvers.arrays import Array, Bools, Floats, Ints

FACETS = 20  # the most groups that get a panel each


class Groups:
    """Arrays are in the config's order. `tau` and `diameter` are at release; NaN if unknown or drawn from a law."""

    def __init__(self, summary: dict[str, Any]) -> None:
        self.settings: list[dict[str, Any]] = summary["physics"]["particles"]
        self.names = np.array(summary["groups"])
        self.drawn: Bools = np.array([isinstance(group["diameter"], dict) for group in self.settings])
        self.diameter = self._numbers("diameter")
        self.weight = np.nan_to_num(self._numbers("weight"), nan=1)
        self.tau = np.where(self.drawn, np.nan, summary.get("response_times") or self._stokes_times(summary))
        # Two groups are told apart better by hue, and need no scale.
        size = self.tau if self.sized_by("tau") else None
        if size is None or len(size) < 3:
            self.order = list(range(len(self)))
            self.colours = to_rgba_array(distinct_colours(len(self)))
        else:
            self.order = np.argsort(size).tolist()
            self.colours = to_rgba_array(ordered_colours(len(self)))[np.argsort(self.order)]

    def __len__(self) -> int:
        return len(self.names)

    def sized_by(self, name: str) -> bool:
        """Whether each group has a `tau` or `diameter` of its own."""
        values = getattr(self, name)
        return bool(np.isfinite(values).all()) and len(set(values)) == len(self)

    def contact(self, group: Ints, diameter: Floats) -> Floats:
        """How far from a wall the centres of these particles stop."""
        by_surface = np.array([each.get("contact") == "surface" for each in self.settings])
        return np.where(by_surface[group], diameter / 2, np.nan_to_num(self._numbers("contact"))[group])

    def among(self, present: Array) -> list[int]:
        """Those for which `present`, a count or a flag by group, is not zero; in order."""
        return [group for group in self.order if present[group]]

    def for_facets(self, present: Array) -> list[int]:
        groups = self.among(present)
        return [groups[k] for k in spread_over(len(groups), FACETS)]

    def legend(self, axes: Axes, shown: Sequence[int] | None = None) -> None:
        shown = self.order if shown is None else shown
        if len(self) > 1:
            legend(axes, [self.names[k] for k in shown], [to_hex(self.colours[k]) for k in shown])

    def _numbers(self, key: str) -> Floats:
        values = (group.get(key) for group in self.settings)
        return np.array([value if isinstance(value, int | float) else np.nan for value in values], float)

    def _stokes_times(self, summary: dict[str, Any]) -> Floats:
        """For a run whose summary does not give them."""
        viscosity = (summary["physics"]["fluid"] or {}).get("viscosity", np.nan)
        return np.fmax(self._numbers("tau"), self._numbers("density") * self.diameter**2 / (18 * viscosity))
