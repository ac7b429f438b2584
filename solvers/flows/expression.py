"""A flow given by formulas."""

from collections.abc import Mapping, Sequence

import numpy as np

from solvers.arrays import Array, ArrayModule, aligned_empty
from solvers.errors import InputError
from solvers.flows.blocks import blocks
from solvers.formula import Formula
from solvers.mesh import Mesh
from solvers.text import quoted


class ExpressionFlow:
    """Formulas in x, y, z and t, taken at the mesh's nodes. Those without t are evaluated once."""

    def __init__(
        self,
        mesh: Mesh,
        velocity: Sequence[str | float],
        xp: ArrayModule = np,
        *,
        scalars: Mapping[str, str | float] | None = None,
        constants: Mapping[str, float] | None = None,
    ) -> None:
        if len(velocity) != mesh.dim:
            raise InputError(f"flow.velocity has {len(velocity)} formulas, but the mesh is {mesh.dim}D")
        self.mesh, self._xp = mesh, xp
        variables = (*"xyz"[: mesh.dim], "t")
        self._velocity = [Formula(text, variables, constants) for text in velocity]
        self._scalars = {name: Formula(text, variables, constants) for name, text in (scalars or {}).items()}
        self.steady = not any("t" in formula.names for formula in self._velocity)
        self._nodes = xp.asarray(mesh.nodes)
        self._field = aligned_empty(mesh.nodes.shape, xp=xp)
        self._scalar_fields: dict[str, Array] = {}
        self._time: float | None = None

    def at(self, time: float) -> Array:
        """The velocity, [element][component][t][s][r]. The next call may overwrite it."""
        if self._time is None or not (self.steady or time == self._time):
            first, self._time = self._time is None, None  # a failure leaves nothing half made in use
            for axis, formula in enumerate(self._velocity):
                if first or "t" in formula.names:
                    self._fill(self._field[:, axis], formula, time, f"flow.velocity.{axis}")
            self._time = time
        return self._field

    def scalars(self, time: float) -> dict[str, Array]:
        """Each [element][t][s][r]. The next call may overwrite them."""
        for name, formula in self._scalars.items():
            field = self._scalar_fields.get(name)
            if field is None or "t" in formula.names:
                field = aligned_empty(self._field[:, 0].shape, xp=self._xp) if field is None else field
                self._fill(field, formula, time, f"flow.scalars.{name}")
                self._scalar_fields[name] = field
        return dict(self._scalar_fields)

    def _fill(self, out: Array, formula: Formula, time: float, key: str) -> None:
        xp = self._xp
        axes = {name: axis for axis, name in enumerate("xyz") if name in formula.names}
        for block in blocks(out.shape, xp):
            place = {name: xp.ascontiguousarray(self._nodes[block, axis]) for name, axis in axes.items()}
            out[block] = formula(xp, t=time, **place)
            finite = xp.isfinite(out[block])
            if not finite.all():
                element, node = divmod(int(finite.argmin()), finite[0].size)
                point = self.mesh.nodes[block][element].reshape(self.mesh.dim, -1)[:, node]
                where = ", ".join(f"{x:.6g}" for x in point)
                raise InputError(
                    f"{key} {quoted(formula.text)} is NaN or infinite at ({where})"
                    f" when t = {time:.6g}; guard it with where(), or keep the mesh away from that place"
                )
