"""Evaluates nodal fields on one rank's elements."""

from collections.abc import Sequence
from functools import cache

from particles.backend import Backend
from particles.backend.program import Constant
from solvers.arrays import Array
from solvers.mesh.basis import barycentric_weights, gll_nodes

MAX_TERMS = 4  # as in `struct Blend`


@cache
def interpolation_constants(rdim: int, order: int, components: int) -> dict[str, Constant]:
    nodes = gll_nodes(order + 1)
    group = next(size for size in (3, 2, 1) if components % size == 0)
    weights = barycentric_weights(nodes)
    return {"RDIM": rdim, "N": order + 1, "GROUP": group, "NODES": tuple(nodes), "WEIGHTS": tuple(weights)}


class Field:
    """A weighted sum of arrays [element][component][t][s][r] of the backend, ready to evaluate."""

    def __init__(self, backend: Backend, terms: Sequence[tuple[float, Array]]) -> None:
        self.backend, self.terms = backend, terms
        shape = terms[0][1].shape
        self.components, self.order = shape[1], shape[-1] - 1
        constants = interpolation_constants(len(shape) - 2, self.order, self.components)
        self._kernels = backend.module("findpts/kernels/interpolate.cpp", **constants)
        scales, fields = zip(*terms, *[(0.0, None)] * (MAX_TERMS - len(terms)), strict=True)
        self._blend = self._kernels.struct(
            "Blend", fields=fields, scales=scales, count=len(terms), components=self.components
        )

    def evaluate(
        self,
        element: Array,
        ref: Array,
        out: Array = None,
        order: Array = None,
        owner: Array = None,
        rank: int = 0,
        count: int | None = None,
    ) -> Array:
        """(n, components); NaN for a negative element. With `owner`, only the rows owned by `rank` are set.

        It is fastest with the points grouped by element, in their own order or in `order`.
        `count` limits it to the first rows.
        """
        count = len(element) if count is None else count
        if out is None:
            out = self.backend.xp.empty((count, self.components))
        self._kernels.interpolate(count, self._blend, order, owner, rank, element, ref, out, grain=1024)
        return out

    def blended(self, out: Array) -> "Field":
        """The same field, with the sum taken at the nodes into `out`."""
        self._kernels.blend_nodes(out.size, self._blend, out, grain=1 << 16)
        return Field(self.backend, [(1.0, out)])
