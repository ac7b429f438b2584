"""The GLL nodes that Nek5000 builds from an element's corners and curved sides.

The element starts multilinear. Each curve displaces an edge or a face, and the displacement fades linearly
towards the opposite side (Gordon and Hall's blending).
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.errors import InputError
from solvers.mesh.basis import apply_tensor, gll_nodes

# Nek's corners as (r, s, t), its edges as (first corner, last corner), and its faces as (axis, side).
_CORNERS = np.array([(r, s, t) for t in (0, 1) for r, s in ((0, 0), (1, 0), (1, 1), (0, 1))])
_EDGES = [(base + k, base + (k + 1) % 4) for base in (0, 4) for k in range(4)] + [
    (k, k + 4) for k in range(4)
]
_FACES = [(1, 0), (0, 1), (1, 1), (0, 0), (2, 0), (2, 1)]
_OFF_SPHERE = 1e-4  # of the radius: Nek5000 stops if a corner is further from its sphere


@dataclass(frozen=True)
class Curves:
    row: Ints  # of the element, among those that were asked for
    side: Ints  # Nek's edge or, for a sphere, its face; from 0
    code: np.ndarray  # m: a point midway; C: an arc in the xy plane; s: a sphere
    values: Floats  # [curve][5]: the point; the radius, positive if convex; the centre and the radius

    @classmethod
    def joined(cls, batches: Iterable["Curves"]) -> "Curves":
        none = cls(np.zeros(0, int), np.zeros(0, int), np.zeros(0, "U1"), np.zeros((0, 5)))
        return cls(
            *map(np.concatenate, zip(*(vars(each).values() for each in (none, *batches)), strict=True))
        )

    def on(self, side: int, code: str) -> tuple[Ints, Floats]:
        """Rows and their values. Of several records for one side, the last counts."""
        here = np.flatnonzero(self.side == side)[::-1]
        last = here[np.unique(self.row[here], return_index=True)[1]]
        last = last[self.code[last] == code]
        return self.row[last], self.values[last]


def as_tensor(corners: Floats) -> Floats:
    """Nek's [element][coordinate][corner] as [element][coordinate][t][s][r]."""
    dim = corners.shape[1]
    return corners[:, :, np.argsort(_CORNERS[: 2**dim] @ [1, 2, 4])].reshape(-1, dim, *[2] * dim)


def build_nodes(corners: Floats, curves: Curves, n: int, ids: Ints, name: object) -> Floats:
    """[element][coordinate][t][s][r] at `n` nodes a direction. `ids` and `name` are for messages."""
    dim, along = corners.shape[1], gll_nodes(n)
    known = np.isin(curves.code, ("", "m")) | ((curves.code == "C") & (curves.side < 8))
    known |= (curves.code == "s") & (curves.side < 6) & (dim == 3)
    if not known.all():
        raise InputError(
            f"{name}: element {ids[curves.row[~known][0]]} has a curved side of type "
            f"{str(curves.code[~known][0])!r}, and only arcs (C), midside points (m) and spheres (s) can be "
            "built; take the coordinates from a field file instead"
        )
    edges = _EDGES[: 4 if dim == 2 else 12]
    hats = np.stack([1 - along, 1 + along]) / 2
    nodes = apply_tensor(hats.T, as_tensor(corners), dim)
    with np.errstate(all="ignore"):  # an impossible curve gives NaN
        for side, edge in enumerate(edges):
            rows, values = curves.on(side, "m")
            bulge = values[:, :dim] - corners[rows][:, :, edge].mean(axis=2)
            nodes[rows] += _from_edge(bulge[:, :, None] * (1 - along**2), edge, hats, dim)
        for side, (axis, end) in enumerate(_FACES if dim == 3 else ()):
            rows, values = curves.on(side, "s")
            patch = _sphere(np.moveaxis(as_tensor(corners[rows]), -1 - axis, 0)[end], values, along)
            shift = patch - nodes[rows].take(-end, -1 - axis)
            nodes[rows] += np.expand_dims(shift, -1 - axis) * _along_axis(hats[end], axis)
        for side, edge in enumerate(edges):
            rows, values = curves.on(side, "C")
            chord = corners[rows, :2, edge[1]] - corners[rows, :2, edge[0]]
            nodes[rows, :2] += _from_edge(_arc(chord, values[:, 0], along), edge, hats, dim)
    if len(bad := np.flatnonzero(~np.isfinite(nodes).all(axis=tuple(range(1, nodes.ndim))))):
        raise InputError(
            f"{name} is damaged: the corners of element {ids[bad[0]]} are not finite, or cannot lie on its "
            "arc or sphere"
        )
    return nodes


def _along_axis(values: Floats, axis: int) -> Floats:
    return values.reshape(-1, *[1] * axis)


def _from_edge(shift: Floats, edge: tuple[int, int], hats: Floats, dim: int) -> Floats:
    """Spread [element][coordinate][node], from the edge's first corner to its last, over the element."""
    first, last = _CORNERS[list(edge)]
    axis = int(np.argmax(first != last))
    shift = shift[:, :, ::-1] if first[axis] else shift
    shift = shift.reshape(*shift.shape[:2], *[1] * (dim - 1 - axis), hats.shape[1], *[1] * axis)
    for other in set(range(dim)) - {axis}:
        shift = shift * _along_axis(hats[first[other]], other)
    return shift


def _arc(chord: Floats, radius: Floats, along: Floats) -> Floats:
    """From the chord to the arc, at equal angles. A positive radius bulges to the chord's right."""
    length, radius = np.hypot(*chord.T)[:, None], radius[:, None]
    half_angle = np.arcsin(length / (2 * radius))
    forward = radius * np.sin(along * half_angle) - along * length / 2
    outward = 2 * radius * np.sin((1 + along) * half_angle / 2) * np.sin((1 - along) * half_angle / 2)
    x, y = chord[:, :1] / length, chord[:, 1:] / length
    return np.stack([forward * x + outward * y, forward * y - outward * x], axis=1)


def _sphere(corners: Floats, values: Floats, along: Floats) -> Floats:
    """[element][coordinate][j][i] on a face whose edges, and the lines between them, are great circles."""
    centre, radius = values[:, :3, None, None], values[:, 3, None, None, None]
    distance = np.linalg.norm(corners - centre, axis=1, keepdims=True)
    rays = np.where(np.abs(distance / radius - 1) <= _OFF_SPHERE, (corners - centre) / distance, np.nan)

    def circle(first: Floats, last: Floats) -> Floats:
        angle = 2 * np.arcsin(np.linalg.norm(last - first, axis=1) / 2)[:, None, None]
        return first[..., None] * np.sin(angle * (1 - along) / 2) + last[..., None] * np.sin(
            angle * (1 + along) / 2
        )

    # The normals of the planes of constant i and of constant j; each node lies on one of each.
    (low_low, low_high), (high_low, high_high) = np.moveaxis(rays, (2, 3), (0, 1))
    of_i = np.cross(circle(low_low, low_high), circle(high_low, high_high), axis=1)
    of_j = np.cross(circle(low_low, high_low), circle(low_high, high_high), axis=1)
    points = np.cross(of_i[:, :, None, :], of_j[:, :, :, None], axis=1)
    points *= np.sign((points * rays.sum(axis=(2, 3), keepdims=True)).sum(axis=1, keepdims=True))
    return centre + radius * points / np.linalg.norm(points, axis=1, keepdims=True)
