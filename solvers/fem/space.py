"""Continuous functions on a conforming mesh: one value for each distinct node."""

from functools import cached_property, reduce

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu
from scipy.spatial import KDTree

from solvers.arrays import Floats, Ints
from solvers.mesh import Mesh
from solvers.mesh.basis import apply_along, derivative_matrix, gll_weights


class Space:
    """`numbers` is [element][t][s][r]: each node's row in `points`. Integrals use the nodes as quadrature.

    `faces` are the mesh's boundary, each as element * faces + face. No call is collective.
    """

    def __init__(self, mesh: Mesh, faces: Ints) -> None:
        self.mesh, self.faces = mesh, faces
        self.numbers, self.points = numbered(mesh)
        self.size = len(self.points)
        on_faces = mesh.face_values(self.numbers[:, None].astype(float), *np.divmod(faces, 2 * mesh.rdim))
        self.face_numbers: Ints = on_faces[:, 0].astype(np.int64)  # [face][node]...
        self.boundary: Ints = np.unique(self.face_numbers)
        self.weights = reduce(np.multiply.outer, [gll_weights(mesh.order + 1)] * mesh.rdim)

    def spread(self, values: Floats) -> Floats:
        """(size, components) as [element][component][t][s][r]."""
        return np.ascontiguousarray(np.moveaxis(values[self.numbers], -1, 1))

    def summed(self, values: Floats) -> Floats:
        """[element][t][s][r], added up at each distinct node."""
        return np.asarray(np.bincount(self.numbers.ravel(), values.ravel(), self.size), float)

    @cached_property
    def jacobian(self) -> Floats:
        return derivatives(self.mesh.nodes)

    @cached_property
    def volumes(self) -> Floats:
        """[element][t][s][r]: each node's share of its element."""
        return self.weights * abs(np.linalg.det(self.jacobian))

    def gradient(self, field: Floats) -> Floats:
        """Of [element][component][t][s][r] at the nodes, as [element][t][s][r][component][coordinate]."""
        return derivatives(field) @ np.linalg.inv(self.jacobian)

    def laplacian(self, coefficient: Floats | float = 1.0) -> sparse.csr_array:
        """The matrix of the integral of coefficient * grad u . grad v."""
        inverse = np.linalg.inv(self.jacobian)
        return self.stiffness((coefficient * self.volumes)[..., None, None] * inverse @ inverse.mT)

    def stiffness(self, tensor: Floats) -> sparse.csr_array:
        """The matrix of the sum over nodes of du/dr . tensor dv/dr, for [element][t][s][r][axis][axis]."""
        axes, slopes = range(self.mesh.rdim), self._slopes
        terms = (slopes[a].T @ (slopes[b] * tensor[..., a, b].reshape(-1, 1)) for a in axes for b in axes)
        return sparse.csr_array(sum(terms))

    @cached_property
    def _slopes(self) -> list[sparse.csr_array]:
        """For each reference axis, the matrix from the distinct nodes to the derivative at every node."""
        n, count = self.mesh.order + 1, self.numbers.size
        gather = sparse.csr_array((np.ones(count), (np.arange(count), self.numbers.ravel())))
        blocks = [
            sparse.kron(derivative_matrix(n), sparse.eye_array(n**a), "csr") for a in range(self.mesh.rdim)
        ]
        return [sparse.kron(sparse.eye_array(count // b.shape[0]), b, "csr") @ gather for b in blocks]


def derivatives(field: Floats) -> Floats:
    """Of [element][component][t][s][r], as [element][t][s][r][component][reference axis]."""
    matrix = derivative_matrix(field.shape[-1])
    slopes = np.stack([apply_along(matrix, field, axis) for axis in range(field.ndim - 2)], axis=-1)
    return np.moveaxis(slopes, 1, -2)


def factorised(matrix: sparse.sparray, ordering: str = "MMD_AT_PLUS_A") -> SuperLU:
    """The LU factors of a matrix that needs no pivoting, such as a positive definite one."""
    return splu(sparse.csc_array(matrix), ordering, diag_pivot_thresh=0, options={"SymmetricMode": True})


def numbered(mesh: Mesh) -> tuple[Ints, Floats]:
    """Joins nodes that coincide to the precision they were stored in, and never two of one element."""
    nodes, points = mesh.nodes, mesh.points()
    flat = nodes.reshape(mesh.count, mesh.dim, -1)
    steps = [np.linalg.norm(np.diff(nodes, axis=axis), axis=1) for axis in range(2, nodes.ndim)]
    spacing = np.min([step.reshape(mesh.count, -1).min(axis=1) for step in steps], axis=0)
    rounding = 64 * mesh.epsilon * abs(flat).max(axis=(1, 2)) + 1e-6 * np.ptp(flat, axis=2).max(axis=1)
    reach = np.repeat(np.minimum(rounding, spacing / 4), flat.shape[2])
    a, b = KDTree(points).query_pairs(reach.max(), output_type="ndarray").T
    same = np.linalg.norm(points[a] - points[b], axis=1) <= np.minimum(reach[a], reach[b])
    graph = sparse.coo_array((np.ones(same.sum()), (a[same], b[same])), shape=(len(points),) * 2)
    numbers = connected_components(graph, directed=False)[1]
    return numbers.reshape(nodes[:, 0].shape), points[np.unique(numbers, return_index=True)[1]]
