"""r-adaptivity in 2D: moves a mesh's nodes to lower its measure. No call is collective.

Each round lets boundary nodes move along their tangents while L-BFGS runs. They are then put back on the
first boundary, and a Laplace solve blends that correction inward. A round that would fold an element or
raise the measure is shortened until it does neither.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from solvers.arrays import Floats, Ints
from solvers.fem.poisson import Poisson
from solvers.fem.quality import Quality, Target
from solvers.fem.space import Space, factorised
from solvers.mesh.basis import derivative_matrix

# From points (n, 2), the closest points of the first boundary and the unit tangents there, each (n, 2).
Projection: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]

CORNER_ANGLE = np.radians(5)
ITERATIONS = 20  # of L-BFGS in a round
HALVINGS = 12
TOLERANCE = 1e-4  # a round that lowers the measure by less than this fraction is the last


@dataclass(frozen=True)
class Optimised:
    points: Floats  # the distinct nodes
    measures: list[float]  # per element: at first, and after each round
    least_jacobian: float
    converged: bool


def optimise(space: Space, target: Target, project: Projection | None, rounds: int) -> Optimised:
    """With no `project`, the boundary is fixed."""
    quality, laplace = Quality(space, target), Poisson(space)
    sliding = sliding_nodes(space) if project else space.boundary[:0]

    def on_boundary(points: Floats) -> Floats:
        if project is None:
            return points
        correction = np.zeros_like(points)
        correction[sliding] = project(points[sliding])[0] - points[sliding]
        return points + laplace.solve(correction[space.boundary])

    points, converged = space.points, False
    measures = [quality(points)[0]]
    while len(measures) <= rounds and not converged:
        tangents = project(points[sliding])[1] if project else np.zeros((0, 2))
        step = _descent(quality, points, _freedoms(space, sliding, tangents))
        converged = True
        for halving in range(HALVINGS):
            trial = on_boundary(points + step / 2**halving)
            if quality.least_jacobian(trial) > 0 and (measure := quality(trial)[0]) < measures[-1]:
                converged = measure > (1 - TOLERANCE) * measures[-1]
                points, measures = trial, [*measures, measure]
                break
    means = [measure / space.mesh.count for measure in measures]
    return Optimised(points, means, quality.least_jacobian(points), converged)


def sliding_nodes(space: Space) -> Ints:
    """Boundary nodes, but for periodic ones and corners: where the boundary turns or changes its tag."""
    mesh, numbers = space.mesh, space.face_numbers
    inward = derivative_matrix(mesh.order + 1)[[0, -1]] * [[1], [-1]] @ space.points[numbers]
    inward /= np.linalg.norm(inward, axis=2, keepdims=True)  # [face][end][coordinate]
    tags = mesh.tags.index.ravel()[space.faces]
    ends = numbers[:, [0, -1]].ravel()
    count = np.bincount(ends)
    order = np.argsort(ends, kind="stable")
    a, b = order[count[ends[order]] == 2].reshape(-1, 2).T  # the two ends that meet at each plain vertex
    straight = -(inward.reshape(-1, 2)[a] * inward.reshape(-1, 2)[b]).sum(axis=1) > np.cos(CORNER_ANGLE)
    smooth = ends[a[straight & (tags[a // 2] == tags[b // 2])]]
    periodic = numbers[mesh.tags.partner.ravel()[space.faces] >= 0]
    return np.setdiff1d(np.union1d(numbers[:, 1:-1], smooth), periodic)


def _freedoms(space: Space, sliding: Ints, tangents: Floats) -> sparse.csc_array:
    """Columns are the ways to move, as flattened (n, 2): two for an inner node, one for a sliding node."""
    inner = np.setdiff1d(np.arange(space.size), space.boundary)
    axes = sparse.eye_array(2 * space.size, format="csc")
    along = axes[:, 2 * sliding] * tangents[:, 0] + axes[:, 2 * sliding + 1] * tangents[:, 1]
    return sparse.hstack([axes[:, 2 * inner], axes[:, 2 * inner + 1], along], format="csc")


def _descent(quality: Quality, points: Floats, freedoms: sparse.csc_array) -> Floats:
    """A step that lowers the measure.

    SciPy's L-BFGS takes no preconditioner, so it is given variables in which the curvature is near 1: the
    moves, times the Cholesky factor of a stand-in for the Hessian.
    """
    if not freedoms.shape[1]:
        return np.zeros_like(points)
    factors = factorised(freedoms.T @ sparse.kron(quality.curvature(points), np.eye(2), "csr") @ freedoms)
    lower, scale = factorised(factors.L, "NATURAL"), factors.U.diagonal() ** -0.5
    freedoms = freedoms[:, np.argsort(factors.perm_c)]
    floor = 1e-2 * quality.determinants(points)

    def step(variables: Floats) -> Floats:
        return (freedoms @ lower.solve(scale * variables, "T")).reshape(-1, 2)

    def objective(variables: Floats) -> tuple[float, Floats]:
        measure, gradient = quality(points + step(variables), floor)
        return measure, scale * lower.solve(freedoms.T @ gradient.ravel())

    start = np.zeros(freedoms.shape[1])
    return step(minimize(objective, start, jac=True, method="L-BFGS-B", options={"maxiter": ITERATIONS}).x)
