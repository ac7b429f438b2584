"""Evaluates nodal fields on one rank's elements, and spreads values back to their nodes."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from particles.backend import Backend
from particles.backend.module import Module, Struct
from particles.backend.program import Constant
from particles.findpts.geometry import Geometry
from solvers.arrays import Array
from solvers.mesh.basis import barycentric_weights, gll_nodes

MAX_TERMS = 4  # as in blend.h
GRAIN = 1024  # points that are worth waking a thread for
FEWEST_TO_GROUP = 2048  # fewer points do not repay the fixed cost of sorting
WIDEST_LOAD = 16  # bytes that a GPU thread loads at once, from a multiple of that


@cache
def basis_constants(rdim: int, order: int) -> dict[str, Constant]:
    """Of lagrange.h."""
    nodes = gll_nodes(order + 1)
    return {"RDIM": rdim, "N": order + 1, "NODES": tuple(nodes), "WEIGHTS": tuple(barycentric_weights(nodes))}


def interpolation_constants(
    rdim: int,
    order: int,
    *,
    single: bool = False,
    stored_single: bool = False,
    slopes: bool = False,
    summed: int = 0,
) -> dict[str, Constant]:
    """Of interpolate.cpp, one build of which serves any number of components."""
    flags = {"SINGLE": single, "STORED_SINGLE": stored_single, "SLOPES": slopes, "SUMMED": summed}
    # Four blocks leave a GPU thread 128 registers, which hold the weights and sums of a value to order 7.
    rationed = {"RESIDENT": 4} if order <= 7 and not slopes else {}
    return basis_constants(rdim, order) | {name: int(flag) for name, flag in flags.items()} | rationed


def spreading_constants(rdim: int, order: int, on_gpu: bool) -> dict[str, Constant]:
    """Of spread.cpp."""
    return basis_constants(rdim, order) | {"SHARE": 1 if on_gpu else (order + 1) ** (rdim - 1)}


class Field:
    """A weighted sum of arrays [element][component][t][s][r] of the backend, ready to evaluate.

    The arrays are all double or all single precision. With `single`, so is the arithmetic.
    """

    def __init__(self, backend: Backend, terms: Sequence[tuple[float, Array]], single: bool = False) -> None:
        self.backend, self.terms, self.single = backend, terms, single
        first = terms[0][1]
        if any((values.shape, values.dtype) != (first.shape, first.dtype) for _, values in terms):
            raise TypeError("the terms of a field must have one shape and one precision")
        if first.dtype not in (np.float32, np.float64):
            raise TypeError(f"a field holds floating-point numbers, not {first.dtype}")
        self.components, self.order, self.rdim = first.shape[1], first.shape[-1] - 1, first.ndim - 2
        self._stored_single = first.dtype == np.float32
        self._plain = len(terms) == 1 and terms[0][0] == 1 and single == self._stored_single
        self._builds: dict[bool, tuple[Module, Struct]] = {}

    def prepare(self, slopes: bool = False) -> tuple[Module, Struct]:
        """Compiles, if need be."""
        if slopes not in self._builds:
            on_gpu = self.backend.name == "gpu"
            constants = interpolation_constants(
                self.rdim,
                self.order,
                single=self.single,
                stored_single=self._stored_single,
                slopes=slopes,
                summed=len(self.terms) if on_gpu and not self._plain else 0,  # a CPU has one build for all
            )
            kernels = self.backend.module("findpts/kernels/interpolate.cpp", **constants)
            terms = [(scale, self._aligned(values) if on_gpu else values) for scale, values in self.terms]
            scales, fields = zip(*terms, *[(0.0, None)] * (MAX_TERMS - len(terms)), strict=True)
            blend = kernels.struct(
                "Blend", fields=fields, scales=scales, count=len(terms), components=self.components
            )
            if any(ours is not given for (_, ours), (_, given) in zip(terms, self.terms, strict=True)):
                return kernels, blend  # a copy is not kept, since its original may change
            self._builds[slopes] = kernels, blend
        return self._builds[slopes]

    def evaluate(
        self,
        element: Array,
        ref: Array,
        out: Array = None,
        order: Array = None,
        owner: Array = None,
        rank: int = 0,
        count: int | None = None,
        gradient: Array = None,
        geometry: Geometry | None = None,
        elements: Struct | None = None,
    ) -> Array:
        """(n, components); NaN for a negative element. With `owner`, only the rows owned by `rank` are set.

        `order` has the points grouped by element, if that is known already.
        `count` limits it to the first rows. `gradient`, (n, components, dim), is filled in the same pass;
        it needs the `geometry`, and the struct of these `elements` if they are not its own.
        """
        count = len(element) if count is None else count
        if out is None:
            out = self.backend.xp.empty((count, self.components))
        if order is None and count >= FEWEST_TO_GROUP:
            order = self._grouped(element[:count], None if owner is None else owner[:count], rank)
        points = (order, owner, rank, element, ref)
        kernels, blend = self.prepare(gradient is not None)
        if gradient is None:
            kernels.interpolate(count, blend, *points, out, None, 0, grain=GRAIN)
            return out
        assert geometry
        assert len(gradient) >= count
        assert gradient.shape[1:] == (self.components, geometry.mesh.dim)
        kernels.interpolate(count, blend, *points, out, gradient, gradient.shape[2], grain=GRAIN)
        mapping = self.backend.module("findpts/kernels/gradient.cpp", **geometry.constants)
        mapping.chain_rule(
            count, elements or geometry.struct, *points, self.components, gradient, grain=GRAIN
        )
        return out

    def over(self, arrays: Sequence[Array]) -> "Field":
        """The same sum over other arrays, such as copies of a few elements."""
        weights = (weight for weight, _ in self.terms)
        return Field(self.backend, list(zip(weights, arrays, strict=True)), self.single)

    def blended(self, out: Array = None) -> "Field":
        """On a GPU, the same field to the bit, with the sum taken at the nodes, into `out` if given."""
        if out is None:
            out = self.backend.empty(self.terms[0][1].shape, np.float32 if self.single else np.float64)
        kernels, blend = self.prepare()
        kernels.blend_nodes(out.size, blend, out)
        return Field(self.backend, [(1.0, out)], self.single)

    def _grouped(self, element: Array, owner: Array, rank: int) -> Array:
        """The points by element, where a CPU gains by it. One out of place costs it a whole element's read."""
        elements = len(self.terms[0][1])
        if self.backend.name == "gpu" or len(element) < elements:
            return None
        keys = element if owner is None else np.where(owner == rank, element, np.int32(-1))
        return self.backend.group(keys, elements)[0]

    def _aligned(self, values: Array) -> Array:
        if not values.size or self.backend.address(values) % WIDEST_LOAD == 0:
            return values
        copy = self.backend.empty(values.shape, values.dtype)
        copy[...] = values
        return copy


def spread_into(backend: Backend, field: Array, element: Array, ref: Array, values: Array) -> None:
    """Adds the transpose of `Field.evaluate` of `values` to `field`. Negative elements are skipped."""
    rdim, order = field.ndim - 2, field.shape[-1] - 1
    on_gpu = backend.name == "gpu"
    kernels = backend.module("findpts/kernels/spread.cpp", **spreading_constants(rdim, order, on_gpu))
    items = len(field) * ((order + 1) ** (rdim - 1) if on_gpu else 1)
    if len(element):
        kernels.spread(
            items, *backend.group(element, len(field)), ref, values, field.shape[1], field, grain=64
        )
