"""Meshes made from a few numbers. Each builds only the elements that are asked for.

`grading` maps a direction's name to a formula in s. It is taken at equal steps from s = 0 to 1 and scaled
to fit, which gives the element edges. `warp` is the new position of every node, as formulas in the old.
A message about an argument starts with its name, so that a config can point at the line.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from solvers.arrays import Bools, Floats, Ints
from solvers.errors import InputError
from solvers.formula import Formula
from solvers.mesh import FaceTags, Mesh
from solvers.mesh.basis import gll_nodes, tensor_points
from solvers.text import quoted, suggestion

Grading = Mapping[str, str] | None
Warp = Sequence[str] | None


class BadArgument(InputError):
    """`keys` lead to the argument at fault, and `problem` is the rest of a sentence about it."""

    def __init__(self, keys: tuple[str, ...], problem: str) -> None:
        super().__init__(keys, problem)  # so that it can be pickled, to reach other ranks
        self.keys, self.problem = keys, problem

    def __str__(self) -> str:
        return f"{'.'.join(self.keys)} {self.problem}"


class Generator(ABC):
    """A `MeshSource` of the given counts of elements along named directions."""

    element_count: int
    tag_names: tuple[str, ...]  # in the order of the faces that carry them, unless a subclass says otherwise

    def __init__(
        self, directions: Sequence[str], elements: Sequence[int], order: int, grading: Grading, warp: Warp
    ) -> None:
        self.dim, self.elements, self.order = len(directions), tuple(elements), order
        if len(elements) != self.dim or min(elements) < 1:
            raise BadArgument(
                ("elements",), f"needs {self.dim} positive counts here: {', '.join(directions)}"
            )
        if warp is not None and len(warp) != self.dim:
            raise BadArgument(("warp",), f"needs {self.dim} formulas, one for each coordinate")
        grading = grading or {}
        if unknown := set(grading) - set(directions):
            raise BadArgument(
                ("grading",), f"has no direction {min(unknown)}; {suggestion(min(unknown), directions)}"
            )
        self.element_count = int(np.prod(self.elements))
        # For each direction, [layer of elements][node]: how far across the mesh each node is, from 0 to 1.
        self.fractions = [
            _fractions(name, count, order, grading.get(name, "s"))
            for name, count in zip(directions, elements, strict=True)
        ]
        try:
            self._warp = [Formula(text, "xyz"[: self.dim]) for text in warp or ()]
        except InputError as error:
            raise BadArgument(("warp",), f"is not valid: {error}") from None

    def mesh(self, elements: Ints) -> Mesh:
        """Those elements, with `ids` equal to `elements` and with their tags."""
        elements = np.asarray(elements, np.int64)
        nodes = np.empty((len(elements), self.dim, *[self.order + 1] * self.dim))
        for start in range(0, len(elements), 256):  # in blocks, so that temporaries stay small
            block = slice(start, start + 256)
            for axis, values in enumerate(self._warped(self._coordinates(elements[block]))):
                nodes[block, axis] = values
        index = np.zeros((len(elements), 2 * self.dim), np.int32)
        for number, (face, tagged) in enumerate(self._boundaries(elements), start=1):
            index[tagged, face] = number
        tags = FaceTags(("", *self.tag_names), index, np.full(index.shape, -1, np.int64))
        return Mesh(nodes, ids=elements, tags=tags)

    def whole(self) -> Mesh:
        """Every element."""
        return self.mesh(np.arange(self.element_count))

    def layers(self, elements: Ints) -> tuple[Ints, ...]:
        """Each element's index along each direction. The first direction varies fastest."""
        return np.unravel_index(elements, self.elements, order="F")

    @abstractmethod
    def _coordinates(self, elements: Ints) -> list[Floats]:
        """Before the warp, each broadcastable to [element][t][s][r]."""

    @abstractmethod
    def _boundaries(self, elements: Ints) -> list[tuple[int, Bools]]:
        """For each of `tag_names`, a face number and the elements on which that face carries the tag."""

    def _along(self, axis: int, values: Floats) -> Floats:
        """[element][node] as [element][t][s][r], varying along one reference axis."""
        return values.reshape(len(values), *[1] * (self.dim - 1 - axis), self.order + 1, *[1] * axis)

    def _spread(self, elements: Ints) -> list[Floats]:
        return [self._along(a, self.fractions[a][layer]) for a, layer in enumerate(self.layers(elements))]

    def _ends(self, axis: int, layer: Ints) -> list[tuple[int, Bools]]:
        return [(2 * axis, layer == 0), (2 * axis + 1, layer == self.elements[axis] - 1)]

    def _warped(self, coordinates: list[Floats]) -> list[Floats]:
        if not self._warp:
            return coordinates
        old = np.array(np.broadcast_arrays(*coordinates))
        new = [formula(**dict(zip("xyz", old, strict=False))) for formula in self._warp]
        for formula, values in zip(self._warp, new, strict=True):
            if (bad := np.broadcast_to(~np.isfinite(values), old[0].shape)).any():
                place = ", ".join(f"{x:.6g}" for x in old[:, bad][:, 0])
                raise BadArgument(("warp",), f"{quoted(formula.text)} is NaN or infinite at ({place})")
        return new


class Box(Generator):
    """A rectangle or cuboid, affine unless warped. Directions x, y, z; tags xmin, xmax, ymin and so on."""

    def __init__(
        self,
        lower: Sequence[float],
        upper: Sequence[float],
        elements: Sequence[int],
        order: int = 7,
        *,
        grading: Grading = None,
        warp: Warp = None,
    ) -> None:
        if len(upper) != len(lower) or not all(0 < b - a < np.inf for a, b in zip(lower, upper, strict=True)):
            raise BadArgument(("upper",), f"must exceed lower in each of its {len(lower)} coordinates")
        directions = "xyz"[: len(lower)]
        super().__init__(directions, elements, order, grading, warp)
        self.lower, self.upper = tuple(lower), tuple(upper)
        self.tag_names = tuple(axis + end for axis in directions for end in ("min", "max"))

    def _coordinates(self, elements: Ints) -> list[Floats]:
        return list(map(_between, self.lower, self.upper, self._spread(elements)))

    def _boundaries(self, elements: Ints) -> list[tuple[int, Bools]]:
        return [end for axis, layer in enumerate(self.layers(elements)) for end in self._ends(axis, layer)]


class Annulus(Generator):
    """A ring about the z axis, from z = 0 to `length` if it has one, and from +x through `angle` degrees.

    Directions radial, angular, axial. Tags inner and outer; start and end on a sector; zmin and zmax in 3D.
    """

    def __init__(
        self,
        inner_radius: float,
        outer_radius: float,
        elements: Sequence[int],
        order: int = 7,
        *,
        length: float | None = None,
        angle: float = 360.0,
        grading: Grading = None,
        warp: Warp = None,
    ) -> None:
        super().__init__(("radial", "angular", "axial")[: 3 if length else 2], elements, order, grading, warp)
        if not 0 < inner_radius < outer_radius:
            raise BadArgument(("outer_radius",), "must exceed inner_radius, and both must be positive")
        if angle * np.ptp(self.fractions[1], axis=1).max() > 120.001:
            raise BadArgument(
                ("elements",), "needs a larger angular count: no element may span over 120 degrees"
            )
        self.radii, self.length, self.angle = (inner_radius, outer_radius), length, angle
        self.tag_names = (
            "inner",
            "outer",
            *["start", "end"] * (angle < 360),
            *["zmin", "zmax"] * bool(length),
        )

    def _coordinates(self, elements: Ints) -> list[Floats]:
        radial, angular, *axial = self._spread(elements)
        radius = _between(*self.radii, radial)
        angle = np.radians(self.angle * angular % 360)  # the remainder closes the seam exactly
        return [radius * np.cos(angle), radius * np.sin(angle), *[s * (self.length or 0) for s in axial]]

    def _boundaries(self, elements: Ints) -> list[tuple[int, Bools]]:
        layers = self.layers(elements)
        axes = [axis for axis in range(self.dim) if axis != 1 or self.angle < 360]
        return [end for axis in axes for end in self._ends(axis, layers[axis])]


class Pipe(Generator):
    """An O-grid along x from 0 to `length`, or with no length a disc about the origin.

    A square core as wide as the radius is ringed by four blocks. `elements` counts across the core, from
    the core to the wall, and along the axis. Directions core, radial, axial; tags wall, inlet, outlet.
    """

    def __init__(
        self,
        radius: float,
        elements: Sequence[int],
        order: int = 7,
        *,
        length: float | None = None,
        grading: Grading = None,
        warp: Warp = None,
    ) -> None:
        super().__init__(("core", "radial", "axial")[: 3 if length else 2], elements, order, grading, warp)
        if not np.allclose(self.fractions[0] + self.fractions[0][::-1, ::-1], 1, rtol=0, atol=1e-9):
            raise BadArgument(
                ("grading",), "of the core must be symmetric about s = 0.5, so that the blocks meet"
            )
        self.radius, self.length = radius, length
        across, rings = self.elements[:2]
        self._in_section = across * (across + 4 * rings)
        self.element_count = self._in_section * (self.elements[2] if length else 1)
        self.tag_names = ("wall", "inlet", "outlet") if length else ("wall",)

    def _places(self, elements: Ints) -> tuple[Ints, Ints, Ints, Ints]:
        """The slice, the block (-1 for the core), and the element's indices along r and s in that block."""
        across, rings = self.elements[:2]
        section, number = np.divmod(elements, self._in_section)
        block, within = np.divmod(number - across**2, across * rings)
        core = block < 0
        j, i = np.divmod(np.where(core, number, within), np.where(core, across, rings))
        return section, np.where(core, -1, block), i, j

    def _coordinates(self, elements: Ints) -> list[Floats]:
        section, block, i, j = self._places(elements)
        core = block < 0
        # From -1 to 1, and odd to the last bit. With exact quarter turns, that makes the blocks meet exactly.
        across = self.fractions[0] - self.fractions[0][::-1, ::-1]
        v = self._along(1, across[j])
        plane = np.empty((2, len(elements), *[1] * (self.dim - 2), self.order + 1, self.order + 1))
        plane[0, core], plane[1, core] = self._along(0, across[i[core]]) / 2, v[core] / 2
        v, outward = v[~core], self._along(0, self.fractions[1][i[~core]])
        plane[0, ~core] = _between(0.5, np.sin(np.pi / 4 * (2 - abs(v))), outward)
        plane[1, ~core] = _between(v / 2, np.sin(np.pi / 4 * v), outward)
        for turn in (1, 2, 3):
            turned = block >= turn
            plane[:, turned] = -plane[1, turned], plane[0, turned]
        axial = [self._along(2, self.length * self.fractions[2][section])] if self.length else []
        return [*axial, *(self.radius * plane)]

    def _boundaries(self, elements: Ints) -> list[tuple[int, Bools]]:
        section, block, i, _ = self._places(elements)
        wall = 1, (block >= 0) & (i == self.elements[1] - 1)
        return [wall, *self._ends(2, section)] if self.length else [wall]


def spiral(order: int = 9) -> Mesh:
    """One hexahedron, coiled one and a half times about the z axis as it rises. It needs order 6 or more."""
    r, s, t = tensor_points(gll_nodes(order + 1), 3).T
    angle = 1.5 * np.pi * (s + 1)
    radius = 1 + 0.25 * r + 0.2 * s
    nodes = np.stack([radius * np.cos(angle), radius * np.sin(angle), 0.75 * s + 0.25 * t])
    return Mesh(nodes.reshape(1, 3, *[order + 1] * 3), ids=[0])


def _between(low: Floats | float, high: Floats | float, fraction: Floats) -> Floats:
    """Exact at both ends, so that neighbours share their faces to the last bit."""
    return np.where(fraction == 1, high, low + (high - low) * fraction)


def _fractions(direction: str, count: int, order: int, grading: str) -> Floats:
    s = np.arange(count + 1) / count
    with np.errstate(all="ignore"):
        edges = Formula(grading, ("s",))(s=s) + 0 * s
        edges = (edges - edges[0]) / (edges[-1] - edges[0])
        if not (np.diff(edges) > 0).all():
            problem = "must be finite, and rise or fall all the way from s = 0 to 1"
            raise BadArgument(("grading", direction), f"{quoted(grading)} {problem}")
    return _between(edges[:-1, None], edges[1:, None], (gll_nodes(order + 1) + 1) / 2)
