"""Nek's hrefine: each round cuts every element into equal parts, which are numbered in turn, r fastest."""

import math
from itertools import product

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.errors import InputError
from solvers.files.case_mesh import CaseMesh
from solvers.files.curved_sides import as_tensor
from solvers.mesh import FaceTags
from solvers.mesh.basis import apply_along, gll_nodes, interpolation_matrix

_MISFIT = 0.1  # of a face's size: corners of periodic faces that are further apart do not correspond


class Refinement:
    """Elements count from 0. A child's `place` in its parent is (r, s, t), each from 0 to `across` - 1."""

    def __init__(self, cuts: tuple[int, ...], dim: int) -> None:
        self._cuts, self._dim = cuts, dim
        self.across = math.prod(cuts)
        self.children = self.across**dim

    def split(self, elements: Ints) -> tuple[Ints, Ints, Ints]:
        """The distinct parents, each element's row among them, and its place."""
        place, scale = np.zeros((len(elements), self._dim), np.int64), 1
        for cut in reversed(self._cuts):
            for axis in range(self._dim):
                elements, digit = np.divmod(elements, cut)
                place[:, axis] += scale * digit
            scale *= cut
        parents, row = np.unique(elements, return_inverse=True)
        return parents, row, place

    def child(self, parents: Ints, place: Ints) -> Ints:
        elements, scale = parents, self.across
        for cut in self._cuts:
            scale //= cut
            for axis in reversed(range(self._dim)):
                elements = elements * cut + place[:, axis] // scale % cut
        return elements

    def restrict(self, nodes: Floats, row: Ints, place: Ints) -> Floats:
        """The children's nodes, from their parents'."""
        if self.across == 1:
            return nodes
        nodes, along = nodes[row], gll_nodes(nodes.shape[-1])
        for axis, part in product(range(self._dim), range(self.across)):
            matrix = interpolation_matrix(along, (along + 1 + 2 * part) / self.across - 1)
            here = place[:, axis] == part
            nodes[here] = apply_along(matrix, nodes[here], axis)
        return nodes

    def tags(self, case: CaseMesh, elements: Ints) -> FaceTags:
        """Children keep the tags of the faces that they share with their parents."""
        if self.across == 1:
            return case.tags(elements)
        parents, row, place = self.split(elements)
        coarse, faces = case.tags(parents), 2 * self._dim
        outer = np.stack([place == 0, place == self.across - 1], axis=2).reshape(-1, faces)
        partner = np.where(outer, coarse.partner[row], -1)

        element, face = np.nonzero(partner >= 0)
        other, other_face = np.divmod(partner[element, face], faces)
        turn = _turns(case, parents[row[element]], face, other, other_face)
        # Measured from the middle of the parent, a place turns as a vector does.
        last = self.across - 1
        turned = (np.einsum("nij,nj->ni", turn, 2 * place[element] - last) + last) // 2
        partner[element, face] = self.child(other, turned) * faces + other_face
        return FaceTags(coarse.names, np.where(outer, coarse.index[row], 0), partner)


def _turns(case: CaseMesh, element: Ints, face: Ints, other: Ints, other_face: Ints) -> Ints:
    """For each periodic pair, the signed permutation that takes (r, s, t) on one face to those on the other.

    The file does not record it. Both elements are right-handed and lie on opposite sides of the face, so it
    is a reflection. That settles it in 2D; in 3D the corners choose among four.
    """
    dim = case.dim
    every = np.array(list(product((-1, 0, 1), repeat=dim * dim))).reshape(-1, dim, dim)
    permutes = (np.abs(every).sum(axis=1) == 1).all(axis=1) & (np.linalg.det(every) < -0.5)
    reflections = every[permutes]
    outward = np.kron(np.eye(dim, dtype=int), [[-1], [1]])  # by face
    turns = np.zeros((len(element), dim, dim), np.int64)
    for one, two in set(zip(face.tolist(), other_face.tolist(), strict=True)):
        here = (face == one) & (other_face == two)
        choices = reflections[(reflections @ outward[one] == outward[two]).all(axis=1)]
        best = _best_fit(case, element[here], other[here], outward[one], choices) if dim == 3 else 0
        turns[here] = choices[best]
    return turns


def _best_fit(case: CaseMesh, element: Ints, other: Ints, outward: Ints, choices: Ints) -> Ints:
    """Which choice lays the corners on each other, after the least rotation that makes the faces parallel."""
    on_face = np.array([corner for corner in product((-1, 1), repeat=3) if corner @ outward == 1])
    needed = np.union1d(element, other)
    corners = as_tensor(case.corners(needed))

    def outline(elements: Ints, references: Ints) -> tuple[Floats, Floats]:
        r, s, t = (references.T + 1) // 2
        points = np.moveaxis(corners[np.searchsorted(needed, elements)][:, :, t, s, r], 1, 2)
        points = points - points.mean(axis=1, keepdims=True)
        normal = np.cross(points[:, 3] - points[:, 0], points[:, 2] - points[:, 1])[:, None]
        return points, normal / np.linalg.norm(normal, axis=2, keepdims=True)

    def mirrored(points: Floats, normal: Floats) -> Floats:
        squared = np.maximum((normal**2).sum(axis=2, keepdims=True), 1e-12)
        return points - 2 * (points * normal).sum(axis=2, keepdims=True) * normal / squared

    with np.errstate(all="ignore"):
        own, normal = outline(element, on_face)
        misfits = []
        for choice in choices:
            theirs, their_normal = outline(other, on_face @ choice.T)
            # For points in the face, one mirror acts as that rotation does.
            moved = mirrored(own, normal + their_normal)
            misfits.append(np.abs(moved - theirs).max(axis=(1, 2)) / np.abs(own).max(axis=(1, 2)))
        half_turn = np.linalg.norm(normal + their_normal, axis=2)[:, 0] < _MISFIT  # whose axis could be any
    if (unclear := half_turn | ~(np.min(misfits, axis=0) <= _MISFIT)).any():
        raise InputError(
            f"{case.path}: cannot tell how the periodic faces of elements {element[unclear][0] + 1} and "
            f"{other[unclear][0] + 1} meet once they are refined; leave this file out, and give "
            "boundaries.periodic in the config"
        )
    return np.argmin(misfits, axis=0)
