"""Finds the boundary faces that fluid passes through."""

from dataclasses import dataclass, fields

import numpy as np

from particles.findpts.engine import Engine
from particles.findpts.faces import face_points, landmarks
from solvers.arrays import Array, Floats, Ints
from solvers.mesh.basis import gll_nodes, gll_weights, tensor_points

LEAK = 1e-3  # of the element's greatest speed: a normal speed below this is the solver's or the file's error
CORNER = np.radians(50)  # faces that meet at more than this are two walls; at less, facets of a curved one
# The normal of a facet is off by half the kink at its edge, and that of an arc by less than this times the
# square of the angle that it turns through from its middle. Both have room to spare.
KINK_SHARE, BEND_SHARE = 0.6, 0.25
# By dimension: the part of that error that is left in the mean over a face. In 2D it all but cancels.
MEAN_SHARE = {2: 1 / 16, 3: 1 / 4}
SAME_EDGE = 1e-3  # of a face's size


@dataclass(frozen=True)
class _Gauges:
    """The places where faces are measured, a row a face, on the backend."""

    index: Array  # [face][component][node], into the flattened velocity
    normal: Array  # [face][component][point]
    share: Array  # [face][point], of the face's area

    def __getitem__(self, rows: Array) -> "_Gauges":
        return _Gauges(*(getattr(self, field.name)[rows] for field in fields(self)))


class Openings:
    """Watches some faces, each until fluid first passes it. Only building it is collective.

    A wall that moves along itself seems to leak where the mesh's normal is not the true wall's. So the normal
    speed must exceed what that error explains, at some node or in the mean over the face. The first finds an
    outlet whose backflow cancels its flux, and the second a turning wall with suction.
    """

    def __init__(self, engine: Engine, faces: Ints, boundary: Ints) -> None:
        """`faces` are among `boundary`, which ascends."""
        self._engine, self.faces = engine, faces
        self._wobble = _wobble(engine, boundary)[np.searchsorted(boundary, faces)]
        self._gauges: dict[int, _Gauges] = {}  # by the velocity's order

    def passed(self, velocity: Array) -> Ints:
        """The watched faces that this field, [element][component][t][s][r] on the backend, passes through."""
        backend, order = self._engine.backend, velocity.shape[-1] - 1
        if not len(self.faces):
            return self.faces
        if order not in self._gauges:
            self._gauges[order] = self._place_gauges(order)
        gauges = self._gauges[order]
        u = velocity.reshape(-1)[gauges.index]
        if order == 1:  # no node is inside a face, so its centre stands in
            u = u.sum(axis=2)[:, :, None] / u.shape[2]
        through = (u * gauges.normal).sum(axis=1)
        suspects = backend.xp.flatnonzero(abs(through).max(axis=1) > LEAK * abs(u).max(axis=(1, 2)))
        if not len(suspects):
            return self.faces[:0]
        rows = backend.download(suspects)
        elements = backend.upload(self.faces[rows] // (2 * self._engine.mesh.dim))
        fastest = backend.download(abs(velocity[elements]).reshape(len(rows), -1).max(axis=1))
        u, through, share = (backend.download(array[suspects]) for array in (u, through, gauges.share))
        sliding = self._wobble[rows] * np.linalg.norm(u, axis=1).max(axis=1)
        at_a_node = abs(through).max(axis=1) > LEAK * fastest + sliding
        in_the_mean = abs((through * share).sum(axis=1)) > LEAK * fastest + MEAN_SHARE[u.shape[1]] * sliding
        return self.faces[rows[at_a_node | in_the_mean]]

    def forget(self, faces: Ints) -> None:
        kept = np.flatnonzero(~np.isin(self.faces, faces))
        rows = self._engine.backend.upload(kept)
        self.faces, self._wobble = self.faces[kept], self._wobble[kept]
        self._gauges = {order: gauges[rows] for order, gauges in self._gauges.items()}

    def _place_gauges(self, order: int) -> _Gauges:
        """At the nodes inside each face, since one on its edge may belong to the inlet or lid beside it."""
        engine, dim, n = self._engine, self._engine.mesh.dim, order + 1
        inner = slice(1, -1) if order > 1 else slice(None)
        nodes = np.arange(n**dim).reshape((n,) * dim)
        layers = (np.take(nodes, -(face % 2), -1 - face // 2) for face in range(2 * dim))
        on_face = np.array([layer[(inner,) * (dim - 1)].ravel() for layer in layers])
        element, number = np.divmod(self.faces.astype(np.int64), 2 * dim)
        index = (element[:, None, None] * dim + np.arange(dim)[:, None]) * n**dim + on_face[number][:, None]

        at, weights = (tensor_points(rule(max(n, 3))[1:-1], dim - 1) for rule in (gll_nodes, gll_weights))
        normal, area = np.empty((len(element), dim, len(at))), np.empty((len(element), len(at)))
        for rows in _chunks(len(element)):
            points = face_points(engine.geometry, self.faces[rows], at)
            normal[rows] = points.normal.swapaxes(1, 2)
            area[rows] = weights.prod(axis=1) * np.linalg.norm(points.area, axis=2)
            area[rows] *= points.x[..., 1] if engine.axisymmetric else 1
        share = area / area.sum(axis=1, keepdims=True).clip(min=1e-300)
        return _Gauges(*map(engine.backend.upload, (index, normal, share)))


def _wobble(engine: Engine, faces: Ints) -> Floats:
    """For each boundary face, the angle by which its normal may differ from the true wall's. Collective."""
    from scipy.spatial import KDTree

    dim = engine.mesh.dim
    outline = face_points(engine.geometry, faces, 2 * landmarks(dim))  # the centre, and each edge's middle
    normals = outline.normal
    bend = _angle(normals[:, 1:], normals[:, :1]).max(axis=1)
    size = np.linalg.norm(outline.x - outline.x[:, :1], axis=2).max(axis=1)
    edges, normals = outline.x[:, 1:].reshape(-1, dim), normals[:, 1:].reshape(-1, dim)

    asking, ranks = engine.candidates(edges)
    route = engine.host_route(ranks)
    reach = np.repeat(SAME_EDGE * size, 2 * dim - 2)
    where, normal, reach = (route.send(column[asking]) for column in (edges, normals, reach))
    found = np.zeros(len(where))
    if len(edges) and len(where):
        distance, nearest = KDTree(edges).query(where, 2)  # itself, and the face beside it
        angles = _angle(normals[nearest.clip(max=len(edges) - 1)], normal[:, None])
        found = np.where((distance <= reach[:, None]) & (angles < CORNER), angles, 0).max(axis=1)
    kink = np.zeros(len(faces))
    np.maximum.at(kink, asking // (2 * dim - 2), route.ask(found))
    return KINK_SHARE * kink + BEND_SHARE * bend**2


def _angle(first: Floats, second: Floats) -> Floats:
    """Between unit vectors."""
    return 2 * np.arcsin((np.linalg.norm(first - second, axis=-1) / 2).clip(max=1))


def _chunks(count: int) -> list[slice]:
    """Few enough faces at a time that their points' tangents take little memory."""
    return [slice(first, first + 1024) for first in range(0, count, 1024)]
