"""Moves fields from one mesh to the nodes of another, by interpolation. One process only."""

from collections.abc import Mapping
from itertools import count
from pathlib import Path

import numpy as np

from particles.transfer.domain import Domain
from solvers.arrays import Floats
from solvers.errors import InputError
from solvers.mesh import Mesh
from solvers.mesh.source import FieldSource


class Remap:
    """Finds the target's nodes once. Those outside the source get NaN or, with `fill`, its closest value."""

    def __init__(self, source: FieldSource, domain: Domain, target: Domain, fill: bool) -> None:
        self._source, self._domain, self._mesh, self._fill = source, domain, target.mesh, fill
        if target.mesh.dim != domain.mesh.dim:
            raise InputError(
                f"{target.name} is {target.mesh.dim}D, but {domain.name} is {domain.mesh.dim}D; "
                "give meshes in the same space"
            )
        self._found = domain.closest(target.mesh.points())
        rounding = np.repeat(target.rounding, target.mesh.nodes[0, 0].size)
        self.outside = ~domain.holds(self._found, rounding)
        self.farthest = float(self._found.distance.max())
        if self.outside.all() and not fill:
            raise InputError(
                f"no node of {target.name} lies in {domain.name}; check the units, or pass --fill to take "
                "the closest values"
            )

    def fields(self, snapshot: int) -> dict[str, Floats]:
        """Every variable, as [element][component][t][s][r] on the target."""
        moved, shape = {}, self._mesh.nodes[:, 0].shape
        for name in self._source.variables:
            values = self._domain.interpolate(self._read(snapshot, name), self._found)
            if not self._fill:
                values[self.outside] = np.nan
            moved[name] = np.moveaxis(values.reshape(*shape, -1), -1, 1)
        return moved

    def plot(self, path: Path, snapshot: int) -> None:
        """The first variable on both meshes, which are 2D."""
        from particles.transfer import plots

        name, after = next(iter(self.fields(snapshot).items()))
        meshes, fields = (self._domain.mesh, self._mesh), (self._read(snapshot, name), after)
        figure, (axes,) = plots.panels(1, 2, meshes)
        for ax, mesh, field, title in zip(axes, meshes, fields, ("source", "target"), strict=True):
            colours = plots.draw_field(ax, mesh, field, plots.limits(fields[:1]))
            plots.draw_edges(ax, mesh)
            ax.set_title(title)
        if self.outside.any():
            axes[1].plot(*self._mesh.points()[self.outside].T, "r.", markersize=2)
            axes[1].set_title("target; nodes outside the source in red")
        plots.colour_bar(axes[1], colours, name if after.shape[1] == 1 else f"|{name}|")
        plots.save(figure, path)

    def _read(self, snapshot: int, name: str) -> Floats:
        return self._source.read(snapshot, name, np.arange(self._source.element_count))


def nek_slots(variables: Mapping[str, int]) -> dict[str, list[str]]:
    """For each variable that a Nek file has no slot for, the free scalars that take its components."""
    kept = {"velocity"} | {name for name in ("pressure", "temperature") if variables.get(name) == 1}
    first = next(number for number in count(1) if variables.get(f"scalar{number}") != 1)
    kept |= {f"scalar{number}" for number in range(1, first)}
    free = count(first)
    return {
        name: [f"scalar{next(free)}" for _ in range(n)] for name, n in variables.items() if name not in kept
    }


def write_nek(path: Path, mesh: Mesh, time: float, fields: Mapping[str, Floats]) -> dict[str, list[str]]:
    """Returns `nek_slots` of the fields."""
    from solvers.files.nek_writer import write_field

    slots = nek_slots({name: values.shape[1] for name, values in fields.items()})
    named = {name: values for name, values in fields.items() if name not in slots}
    named |= {slot: fields[name][:, i] for name in slots for i, slot in enumerate(slots[name])}
    write_field(path, mesh, time, named)
    return slots
