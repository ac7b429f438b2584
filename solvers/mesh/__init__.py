"""A high-order mesh of lines, quadrilaterals or hexahedra, and the tags on its faces.

Faces are numbered 2 * axis + side: r = -1, r = +1, s = -1, s = +1, t = -1, t = +1.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from solvers.arrays import Floats, Ints
from solvers.errors import InputError
from solvers.mesh.basis import MAX_ORDER


@dataclass(frozen=True)
class FaceTags:
    """What a mesh file says of each face."""

    names: tuple[str, ...]  # of the whole mesh, so the same on every rank; names[0] is "", for no tag
    index: Ints  # [element][face], into `names`
    partner: Ints  # [element][face]: global id * faces + face of the periodic partner, or -1

    @classmethod
    def blank(cls, count: int, faces: int) -> "FaceTags":
        return cls(("",), np.zeros((count, faces), np.int32), np.full((count, faces), -1, np.int64))


class Mesh:
    """Elements given by their coordinates at the GLL nodes.

    `nodes` is [element][coordinate][t][s][r], with fewer trailing axes for quadrilaterals and lines.
    Fewer reference axes than coordinates make a surface mesh. Coordinates that were stored in single
    precision are recognised, and tolerances widen to match.

    `ids` numbers the elements across all ranks, from 0 without gaps; by default they count in rank order.
    """

    def __init__(
        self, nodes: ArrayLike, *, ids: ArrayLike | None = None, tags: FaceTags | None = None
    ) -> None:
        given = _checked_nodes(nodes)
        self.nodes: Floats = np.ascontiguousarray(given, np.float64)
        self.count, self.dim = given.shape[:2]
        self.rdim = given.ndim - 2
        self.order = given.shape[-1] - 1
        self.epsilon = float(np.finfo(np.float32 if _was_single(given) else np.float64).eps)
        # How far a text file's digits may have moved each element. Unlike `epsilon`, it implies no cracks.
        self.rounding: Floats = np.zeros(self.count)
        self.ids: Ints | None = None if ids is None else np.ascontiguousarray(ids, np.int64)
        self.tags = tags or FaceTags.blank(self.count, 2 * self.rdim)
        if self.ids is not None and self.ids.shape != (self.count,):
            raise InputError(f"ids has shape {self.ids.shape}, but the mesh has {self.count} elements")

    def __repr__(self) -> str:
        return f"Mesh({self})"

    def __str__(self) -> str:
        shape = ("lines", "quadrilaterals", "hexahedra")[self.rdim - 1]
        return f"{self.count:,} {shape} of order {self.order} in {self.dim}D"

    def points(self) -> Floats:
        """All nodes as rows of (n, dim), in [element][t][s][r] order."""
        return np.moveaxis(self.nodes, 1, -1).reshape(-1, self.dim)

    def face_values(self, values: Floats, element: Ints, face: Ints) -> Floats:
        """The nodes of [element][component][t][s][r] that lie on the given faces: one trailing axis fewer."""
        out = np.empty((len(element), *values.shape[1:-1]))
        for number in range(2 * self.rdim):
            axis, side = divmod(number, 2)
            layer = np.moveaxis(values, -1 - axis, 0)[-side]
            out[face == number] = layer[element[face == number]]
        return out


def _checked_nodes(nodes: ArrayLike) -> np.ndarray:
    layout = "[element][coordinate][t][s][r], with fewer trailing axes for quadrilaterals and lines"
    try:
        given = np.asarray(nodes)
    except (TypeError, ValueError) as error:
        raise InputError(f"mesh nodes must be a host array {layout}: {error}") from None
    if given.dtype.kind not in "fiu":
        raise InputError(f"mesh nodes must be real numbers, not {given.dtype}")
    if not 3 <= given.ndim <= 5 or not given.ndim - 2 <= given.shape[1] or given.shape[1] not in (2, 3):
        raise InputError(f"mesh nodes have shape {given.shape}; expected {layout}, and 2 or 3 coordinates")
    if len(set(given.shape[2:])) > 1:
        raise InputError(f"mesh nodes have shape {given.shape}; every direction needs the same node count")
    if not 1 <= given.shape[-1] - 1 <= MAX_ORDER:
        raise InputError(f"the mesh has order {given.shape[-1] - 1}; orders 1 to {MAX_ORDER} are supported")
    if not np.isfinite(given.sum(dtype=np.float64)):
        element = np.flatnonzero(~np.isfinite(given.reshape(len(given), -1).sum(axis=1, dtype=np.float64)))
        raise InputError(f"mesh nodes hold NaN or infinity, first in element {element[:1].sum()}")
    return given


def _was_single(nodes: np.ndarray) -> bool:
    """From order 3 the GLL nodes are irrational, so values that all fit single precision came from it.

    They need fit only to rounding, since a restart of Nek5000 changes their last bits.
    """
    if nodes.dtype.kind == "f" and nodes.dtype.itemsize <= 4:
        return True
    if nodes.shape[-1] < 4 or not len(nodes):
        return False
    sample = nodes[:: max(1, len(nodes) // 16)]
    sample = sample.reshape(*sample.shape[:2], -1).astype(float)
    rounding = 64 * np.finfo(float).eps * abs(sample).max(axis=2, keepdims=True)
    with np.errstate(over="ignore"):
        return bool((abs(sample.astype(np.float32) - sample) <= rounding).all())
