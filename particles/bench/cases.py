"""The meshes and flows of the benchmarks."""

from typing import Any

import numpy as np

from particles.findpts.locator import Locator
from solvers.arrays import Floats
from solvers.mesh import Mesh
from solvers.mesh.basis import gll_nodes, interpolation_matrix
from solvers.mesh.generators import Box

PER_GRID_POINT = 0.23
GRID_POINTS = 96  # along each side of the cubic meshes, whatever their order

# Periodic on the unit cube. It bends every element in every direction, with terms up to the full order.
WARP = [
    f"{a} + 0.03 * sin(2*pi*x + {k + 0.4}) * sin(2*pi*y + {2 * k + 1.1}) * sin(2*pi*z + {0.7 - k})"
    for k, a in enumerate("xyz")
]


def cube(order: int, curved: bool, grid_points: int) -> dict[str, Any]:
    across = max(3, round(grid_points / (order + 1)))
    mesh = {"kind": "box", "lower": [0, 0, 0], "upper": [1, 1, 1], "elements": [across] * 3, "order": order}
    return mesh | ({"warp": WARP} if curved else {})


def cube_mesh(order: int, curved: bool, grid_points: int) -> Mesh:
    settings = cube(order, curved, grid_points)
    return Box(
        *(settings[key] for key in ("lower", "upper", "elements", "order")), warp=settings.get("warp")
    ).whole()


def curved_cubic(across: int) -> Mesh:
    """With 32 across, 65,536 elements, as the paper's triple-point mesh has."""
    return Box([0, 0, 0], [1, 1, 1], [2 * across, across, across], 3, warp=WARP).whole()


def cubic_surface(elements: int) -> Mesh:
    """A wavy sheet of about that many cubic quadrilaterals."""
    across = max(1, round(elements**0.5))
    return Locator(
        Box([0, 0, 0], [1, 1, 1], [across, across, 1], 3, warp=WARP).whole(), backend="cpu"
    ).boundary("zmax")


def cube_case(order: int, curved: bool, grid_points: int) -> dict[str, Any]:
    """A steady flow through a cube with two walls, at about a hundredth of an element a step as in the paper."""
    mesh = cube(order, curved, grid_points)
    velocity = ["1 + 0.3*sin(2*pi*z)", "0.3*sin(2*pi*x)", "0.3*cos(2*pi*x)"]
    return {
        "flow": {"kind": "expression", "velocity": velocity},
        "mesh": mesh,
        "boundaries": {"periodic": ["x", "z"], "default": "reflect"},
        "particles": [random_particles(PER_GRID_POINT * (mesh["elements"][0] * (order + 1)) ** 3)],
        "time": {"end": 1e3, "dt": 0.01 / mesh["elements"][0]},
    }


def channel_case(seed: dict[str, Any], across: int = 12) -> dict[str, Any]:
    """The paper's channel with fewer elements, and a step that is as long for their size."""
    mesh = {"kind": "box", "lower": [0, -1, 0], "upper": [2 * np.pi, 1, np.pi], "elements": [across] * 3}
    return {
        "flow": {"kind": "channel"},
        "mesh": mesh | {"grading": {"y": "tanh(1.5*(2*s - 1))"}},
        "particles": [{"tau": 5, "seed": seed}],
        "time": {"end": 1e3, "dt": 1e-3 * 36 / across},
    }


def random_particles(count: float) -> dict[str, Any]:
    return {"tau": 5, "seed": {"kind": "random", "count": round(count)}}


def shuffled_points(mesh: Mesh, count: int, seed: int = 0) -> Floats:
    """Points in random elements, in no order, made by a forward map that shares nothing with the kernels."""
    random, nodes = np.random.default_rng(seed), gll_nodes(mesh.order + 1)
    points = np.empty((count, mesh.dim))
    step = max(1, (1 << 21) // mesh.nodes[0].size)
    for first in range(0, count, step):
        size = min(step, count - first)
        values = mesh.nodes[random.integers(mesh.count, size=size)]
        for _ in range(mesh.rdim):
            basis = interpolation_matrix(nodes, random.uniform(-1, 1, size))
            values = values.reshape(size, -1, len(nodes)) @ basis[:, :, None]
        points[first : first + size] = values[..., 0]
    return points
