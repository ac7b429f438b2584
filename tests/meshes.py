"""Meshes for tests, and a forward map that shares no code with the kernels."""

import numpy as np

from particles import Mesh
from solvers.files import open_source
from solvers.mesh.basis import gll_nodes, interpolation_matrix
from solvers.mesh.generators import Box
from tests.support import DATA


def warp(dim, amount=0.04):
    """Bends every element at full order, and is periodic on the unit box."""
    names = "xyz"[:dim]
    return [
        f"{a} + {amount} * " + " * ".join(f"sin(2*pi*{b} + {0.4 + k + j})" for j, b in enumerate(names))
        for k, a in enumerate(names)
    ]


def unit_box(dim, order, across=3, warped=True, **options):
    return Box(
        [0] * dim, [1] * dim, [across] * dim, order, warp=warp(dim) if warped else None, **options
    ).whole()


def stored(path, tags=None):
    source = open_source([DATA / path], tags=tags and DATA / tags)
    return source.mesh(np.arange(source.element_count))


def forward(values, element, ref):
    """[element][component][t][s][r] at reference coordinates, as (n, components)."""
    out = values[element]
    for r in ref.T:
        out = np.einsum("n...i,ni->n...", out, interpolation_matrix(gll_nodes(values.shape[-1]), r))
    return out


def scatter(mesh, count, seed=0):
    """Random elements, reference coordinates, and the points there."""
    random = np.random.default_rng(seed)
    element, ref = random.integers(mesh.count, size=count), random.uniform(-1, 1, (count, mesh.rdim))
    return element, ref, forward(mesh.nodes, element, ref)


def shuffled(mesh, seed=0):
    """The same geometry, with each element's axes exchanged and reversed at random."""
    random = np.random.default_rng(seed)
    axes = np.arange(1, mesh.rdim + 1)
    turned = [
        np.flip(element.transpose(0, *random.permutation(axes)), tuple(axes[random.random(mesh.rdim) < 0.5]))
        for element in mesh.nodes
    ]
    return Mesh(np.array(turned))


def joined(*meshes):
    return Mesh(np.concatenate([mesh.nodes for mesh in meshes]))


class Given:
    """A user's own flow: a function of the coordinates and time."""

    def __init__(self, mesh, velocity=lambda x, t: 0 * x):
        self.mesh, self._velocity = mesh, velocity

    def at(self, time):
        return np.stack(self._velocity(self.mesh.nodes.swapaxes(0, 1), time), axis=1)
