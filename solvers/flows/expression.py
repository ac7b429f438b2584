"""A flow given by formulas."""

from collections.abc import Mapping, Sequence

import numpy as np

from solvers.arrays import Array, ArrayModule, aligned_empty
from solvers.derivative import differentiated, evaluated
from solvers.errors import InputError
from solvers.flows.base import Terms, TrackedFlow
from solvers.flows.blocks import blocks
from solvers.formula import Formula
from solvers.mesh import Mesh
from solvers.text import quoted


class ExpressionFlow(TrackedFlow):
    """Formulas in x, y, z and t, taken at the mesh's nodes. Those without t are evaluated once."""

    def __init__(
        self,
        mesh: Mesh,
        velocity: Sequence[str | float],
        xp: ArrayModule = np,
        *,
        scalars: Mapping[str, str | float] | None = None,
        constants: Mapping[str, float] | None = None,
        single: bool = False,
    ) -> None:
        if len(velocity) != mesh.dim:
            raise InputError(f"flow.velocity has {len(velocity)} formulas, but the mesh is {mesh.dim}D")
        self.mesh, self.xp, self.single = mesh, xp, single
        variables = (*"xyz"[: mesh.dim], "t")
        nodes = xp.asarray(mesh.nodes)

        def nodal(texts: Mapping[str, str | float], rate: bool = False) -> _Nodal:
            formulas = {key: Formula(text, variables, constants) for key, text in texts.items()}
            return _Nodal(self, nodes, formulas, rate)

        components = {f"flow.velocity.{axis}": text for axis, text in enumerate(velocity)}
        named = {name: {f"flow.scalars.{name}": text} for name, text in (scalars or {}).items()}
        self._velocity = nodal(components)
        self._scalars = {name: nodal(texts) for name, texts in named.items()}
        self._rates = {name: nodal(texts, rate=True) for name, texts in [(None, components), *named.items()]}
        self.steady = self._velocity.steady

    def is_steady(self, scalar: str | None) -> bool:
        return self._rates[scalar].steady

    def at(self, time: float) -> Array:
        """The velocity, [element][component][t][s][r]. The next call may overwrite it."""
        return self._velocity.at(time)

    def rate_terms(self, time: float, scalar: str | None = None) -> Terms:
        return [(1.0, self._rates[scalar].at(time))]

    @property
    def scalar_names(self) -> tuple[str, ...]:
        return tuple(self._scalars)

    def scalar_terms(self, name: str, time: float) -> Terms:
        return [(1.0, self._scalars[name].at(time))]

    def scalars(self, time: float) -> dict[str, Array]:
        """Each [element][t][s][r]. The next call may overwrite them."""
        return {name: scalar.at(time)[:, 0] for name, scalar in self._scalars.items()}


class _Nodal:
    """A field with a formula for each component, by its key in the config; or the `rate` of that field."""

    def __init__(self, flow: TrackedFlow, nodes: Array, formulas: Mapping[str, Formula], rate: bool) -> None:
        self._mesh, self._xp, self._nodes, self._formulas, self._rate = (
            flow.mesh,
            flow.xp,
            nodes,
            formulas,
            rate,
        )
        self._dtype = np.float32 if flow.single and not rate else np.float64
        self.steady = not any("t" in formula.names for formula in formulas.values())
        self._field: Array = None
        self._time: float | None = None

    def at(self, time: float) -> Array:
        if self._field is None:
            shape = (self._mesh.count, len(self._formulas), *self._nodes.shape[2:])
            self._field = aligned_empty(shape, self._dtype, self._xp)
        if self._time is None or not (self.steady or time == self._time):
            first, self._time = self._time is None, None  # a failure leaves nothing half made in use
            for component, (key, formula) in enumerate(self._formulas.items()):
                if first or "t" in formula.names:
                    self._fill(self._field[:, component], formula, time, key)
            self._time = time
        return self._field

    def _fill(self, out: Array, formula: Formula, time: float, key: str) -> None:
        xp = self._xp
        axes = {name: axis for axis, name in enumerate("xyz") if name in formula.names}
        tree = differentiated(formula.tree, "t") if self._rate else formula.tree
        for block in blocks(out.shape, xp):
            place = {name: xp.ascontiguousarray(self._nodes[block, axis]) for name, axis in axes.items()}
            with np.errstate(over="ignore"):  # beyond single precision is infinite
                out[block] = (
                    evaluated(tree, xp, place | {"t": float(time)})
                    if self._rate
                    else formula(xp, t=time, **place)
                )
            finite = xp.isfinite(out[block])
            if not finite.all():
                element, node = divmod(int(finite.argmin()), finite[0].size)
                point = self._mesh.nodes[block][element].reshape(self._mesh.dim, -1)[:, node]
                where = ", ".join(f"{x:.6g}" for x in point)
                what = "has a derivative in time that is" if self._rate else "is"
                raise InputError(
                    f"{key} {quoted(formula.text)} {what} NaN or infinite at ({where})"
                    f" when t = {time:.6g}; guard it with where(), or keep the mesh away from that place"
                )
