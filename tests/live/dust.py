"""Particles with a mass, and a quadrature that shares no code with the product's."""

import numpy as np
from numpy.polynomial import legendre

from tests.cases import listed

FLUID = {"density": 1, "viscosity": 0.05}
DIAMETER, DENSITY = 0.01, 1800  # so that tau is 0.2
VOLUME = np.pi / 6 * DIAMETER**3
MASS = DENSITY * VOLUME


def dust(seed, **options):
    return {"diameter": DIAMETER, "density": DENSITY, "drag": "stokes", "seed": seed} | options


def scattered(count, **options):
    return dust({"kind": "random", "count": count}, **options)


def placed(path, points, **options):
    return dust(listed(path, points)["seed"], **options)


def laden(*groups, dt=0.01, scheme="ab2", width=0, **sections):
    time = {"dt": dt, "scheme": scheme}
    return {"fluid": FLUID, "particles": list(groups), "time": time, "coupling": {"width": width}} | sections


def on_host(array):
    return array.get() if hasattr(array, "get") else array


def volumes(mesh):
    """[element][1][t][s][r]."""
    top = legendre.Legendre.basis(mesh.order)
    nodes = np.array([-1, *top.deriv().roots(), 1])
    weights = 2 / (mesh.order * (mesh.order + 1) * top(nodes) ** 2)
    slopes = legendre.legval(nodes, legendre.legder(np.linalg.inv(legendre.legvander(nodes, mesh.order)))).T
    axes = range(2, 2 + mesh.dim)
    tangents = [np.moveaxis(np.tensordot(slopes, mesh.nodes, (1, axis)), 0, axis) for axis in axes]
    jacobian = abs(np.linalg.det(np.moveaxis(np.stack(tangents, axis=-1), 1, -1)))
    return (jacobian * np.prod(np.meshgrid(*[weights] * mesh.dim), axis=0))[:, None]


def integral(mesh, field):
    return (volumes(mesh) * on_host(field)).sum(axis=(0, *range(2, 2 + mesh.dim)))


def rows(field):
    return np.moveaxis(on_host(field), 1, -1).reshape(-1, field.shape[1])


def gusts(mesh, time=0):
    """Periodic on the unit box."""
    x = 2 * np.pi * mesh.nodes
    return 1 + np.sin(np.roll(x, 1, axis=1) + time) + 0.5 * np.cos(x)
