"""Points on element faces, and the rigid motions that take one face onto another. All on the host.

A face is numbered element * faces + 2 * axis + side. Its own coordinates are the other reference axes,
in ascending order.
"""

from dataclasses import dataclass

import numpy as np

from particles.findpts.geometry import Geometry
from solvers.arrays import Floats, Ints


@dataclass(frozen=True)
class Motion:
    """x goes to rotation @ x + shift."""

    rotation: Floats
    shift: Floats

    def __call__(self, points: Floats) -> Floats:
        return points @ self.rotation.T + self.shift

    def inverse(self) -> "Motion":
        return Motion(self.rotation.T, -self.shift @ self.rotation)


@dataclass(frozen=True)
class FacePoints:
    element: Ints
    ref: Floats
    x: Floats
    area: Floats  # the outward normal, times the area per unit area of the reference face
    outward: Floats  # dx/dr along the axis that crosses the face, pointing out

    @property
    def normal(self) -> Floats:
        return self.area / np.linalg.norm(self.area, axis=-1, keepdims=True).clip(min=1e-300)


def face_points(geometry: Geometry, faces: Ints, at: Floats) -> FacePoints:
    """Each array is [face][point][...], for face coordinates `at` shaped [point][...] or [face][point][...]."""
    dim = geometry.mesh.dim
    element, ref = face_refs(dim, faces, at)
    shape = element.shape
    x, tangents = geometry.evaluate(element.ravel(), ref.reshape(-1, dim))
    axis, side = np.divmod(np.repeat(faces, shape[1]) % (2 * dim), 2)
    rows = np.arange(len(x))
    outward, first = (2 * side[:, None] - 1) * tangents[rows, axis], tangents[rows, (axis + 1) % dim]
    area = first[:, ::-1] * [1, -1] if dim == 2 else np.cross(first, tangents[rows, (axis + 2) % dim])
    area *= np.sign((area * outward).sum(axis=1, keepdims=True))
    return FacePoints(element, ref, *(vectors.reshape(*shape, dim) for vectors in (x, area, outward)))


def face_refs(rdim: int, faces: Ints, at: Floats) -> tuple[Ints, Floats]:
    """The element [face][point] and reference coordinates [face][point][axis] of points on faces."""
    element, number = np.divmod(faces, 2 * rdim)
    at = np.broadcast_to(at, (len(faces), *at.shape[-2:]))
    ref = np.empty((*at.shape[:2], rdim))
    for face in range(2 * rdim):
        ref[number == face] = np.insert(at[number == face], face // 2, 2 * (face % 2) - 1, axis=2)
    return np.repeat(element[:, None], at.shape[1], axis=1).astype(np.int32), ref


def landmarks(rdim: int) -> Floats:
    """Face coordinates that identify a face and how it is turned: its centre, then halfway to each edge."""
    halves = [sign * axis / 2 for axis in np.eye(rdim - 1) for sign in (-1, 1)]
    return np.array([np.zeros(rdim - 1), *halves])


def orientations(rdim: int) -> Ints:
    """[orientation][landmark]: the landmark of a neighbour's face that meets each of ours.

    Bits 0 and 1 of an orientation reverse the neighbour's first and second coordinate; bit 2 exchanges the
    two. walk.h reads them the same way.
    """
    table = []
    for code in range({1: 1, 2: 2, 3: 8}[rdim]):
        theirs = [k ^ (code >> 2) for k in range(rdim - 1)]
        table.append([0, *(1 + 2 * k + (side ^ (code >> k & 1)) for k in theirs for side in (0, 1))])
    return np.array(table)


def fit_motions(ours: Floats, theirs: Floats, tolerance: Floats) -> tuple[Floats, Floats, Ints, Floats]:
    """For pairs of faces: the rotation, shift and orientation that take ours to theirs, and the misfit.

    Each face is its landmarks, and a last point off its centre: outside ours, inside theirs. A symmetric
    face fits in several ways; a periodic domain's is the one that turns least and does not screw.
    """
    count, _, dim = ours.shape
    table = np.insert(orientations(dim), 2 * dim - 1, -1, axis=1)
    a, b = (ours - ours[:, :1])[:, None], (theirs - theirs[:, :1])[:, table]  # [pair][orientation][point][x]
    u, _, vt = np.linalg.svd(b.swapaxes(2, 3) @ a)  # Kabsch's method
    u[..., -1] *= np.sign(np.linalg.det(u @ vt))[..., None]
    rotation = u @ vt
    rotation[abs(a - b).max(axis=(2, 3)) <= tolerance[:, None]] = np.eye(dim)
    misfit = abs(a @ rotation.swapaxes(2, 3) - b).max(axis=(2, 3))
    shift = theirs[:, None, 0] - np.einsum("poij,pj->poi", rotation, ours[:, 0])
    turn = np.linalg.norm(rotation - np.eye(dim), axis=(2, 3))
    screw = np.zeros_like(turn)
    if dim == 3:
        axis = np.linalg.svd(rotation - np.eye(3))[2][..., -1, :]
        screw = (turn > 1e-2) * abs((axis * shift).sum(axis=2)) / abs(a).max(axis=(1, 2, 3))[:, None]
    fits = misfit <= (4 * misfit.min(axis=1) + tolerance)[:, None]
    best = np.where(fits, turn + 1e-2 * screw.clip(max=10), np.inf).argmin(axis=1)
    rows = np.arange(count)
    return rotation[rows, best], shift[rows, best], best, misfit[rows, best]
