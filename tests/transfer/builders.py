"""Files for the commands to read, and a reader of what they write that shares no code with them."""

from pathlib import Path

import h5py
import numpy as np

from solvers.files.hdf5 import write_flow
from solvers.mesh import Mesh
from solvers.mesh.generators import Box


def square(elements=3, order=3, lower=0.0, upper=1.0, dim=2, **options):
    return Box([lower] * dim, [upper] * dim, [elements] * dim, order, **options).whole()


def tangled():
    nodes = square().nodes.copy()
    nodes[4, :, 1, 1] += 0.3
    return Mesh(nodes)


def flow(path, mesh, times=(0.0,), **functions):
    """Each function takes the time and the coordinates, and gives a list of components."""
    x = mesh.nodes.swapaxes(0, 1)
    snapshots = ((t, {name: np.stack(f(t, *x), axis=1) for name, f in functions.items()}) for t in times)
    write_flow(Path(path), mesh, snapshots if functions else [])
    return path


def stored(path, snapshot=0):
    """The nodes of an HDF5 flow, and a snapshot's variables."""
    with h5py.File(path) as file:
        group = list(file["snapshots"].values())[snapshot]
        return file["mesh/nodes"][:], {name: values[:] for name, values in group.items()}


def is_picture(path):
    from matplotlib.image import imread

    return len(np.unique(imread(path)[::3, ::3, 0])) > 20
