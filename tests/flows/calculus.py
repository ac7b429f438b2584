"""Derivatives and integrals of nodal fields."""

import numpy as np

from solvers.mesh.basis import apply_along, derivative_matrix, gll_weights, tensor_points


def reference_gradient(values):
    """[element][t][s][r][component][reference axis]"""
    matrix = derivative_matrix(values.shape[-1])
    slopes = [np.moveaxis(apply_along(matrix, values, axis), 1, -1) for axis in range(values.ndim - 2)]
    return np.stack(slopes, axis=-1)


def node_volumes(mesh):
    weights = tensor_points(gll_weights(mesh.order + 1), mesh.dim).prod(axis=1)
    return np.linalg.det(reference_gradient(mesh.nodes)) * weights.reshape(mesh.nodes.shape[2:])


def gradient(mesh, values):
    return reference_gradient(values) @ np.linalg.inv(reference_gradient(mesh.nodes))
