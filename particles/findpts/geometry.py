"""Setup for one rank's elements: each one's series, shape and boxes."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from particles.backend import Backend
from particles.backend.module import Module, Struct
from particles.parallel.team import Team
from solvers.arrays import Floats, Ints
from solvers.mesh import Mesh
from solvers.mesh.basis import derivative_matrix, gll_nodes

AFFINE, CURVED, TWISTED = range(3)  # as in element.h
MAX_SAMPLES = 128


@dataclass(frozen=True)
class SurfaceTolerance:
    """A point is on a surface within the larger of a distance and a fraction of the element's size."""

    absolute: float = 0.0
    relative: float = 1e-10


def shape_constants(dim: int, rdim: int, order: int) -> dict[str, int]:
    """Elements carry their own term counts, so one build of a kernel serves a range of orders."""
    return {"DIM": dim, "RDIM": rdim, "TERMS": next(terms for terms in (8, 10, 16) if order < terms)}


class Geometry:
    """Built on the host, and copied to the device once. Collective."""

    def __init__(
        self, mesh: Mesh, ids: Ints, backend: Backend, tolerance: SurfaceTolerance, team: Team
    ) -> None:
        self.mesh, self.ids, self.backend, self.tolerance = mesh, ids, backend, tolerance
        self.constants = shape_constants(mesh.dim, mesh.rdim, mesh.order)
        n = mesh.order + 1
        setup = backend.host.module(
            "findpts/kernels/setup.cpp",
            **self.constants,
            N=n,
            TO_CHEBYSHEV=tuple(
                np.linalg.inv(chebyshev.chebvander(gll_nodes(n), mesh.order)).ravel().tolist()
            ),
            DERIVATIVE=tuple(derivative_matrix(n).flat),
        )
        # Room for the worst case; the pages that simple elements do not need are never touched.
        lanes = 2 if mesh.dim == 2 else 4
        room = backend.host.empty((mesh.count * (n**mesh.rdim + MAX_SAMPLES) * lanes,))
        used = np.zeros(1, np.int64)
        allowance = setup.struct(
            "Allowance", epsilon=mesh.epsilon, used=used, coefficients=room, **vars(tolerance)
        )
        elements, boxes = setup.records("Element", mesh.count), setup.records("Box", mesh.count)
        setup.describe_elements(mesh.count, mesh.nodes, allowance, elements, boxes, grain=64)

        self.elements = elements.view(setup.program.dtype("Element"))[:, 0]
        if not team.total((self.elements["terms"] > 2).sum()):
            self.constants["TERMS"] = 2  # with straight edges alone, the kernels compile in half the time
        self.boxes: Floats = boxes.view(np.float64).reshape(mesh.count, 2, mesh.dim)  # lower, upper
        arrays = {"elements": elements, "coefficients": room[: used[0]], "boxes": boxes, "ids": ids}
        self.on_host = setup.struct("Geometry", count=mesh.count, **arrays)
        uploaded = {name: backend.upload(array) for name, array in arrays.items()}
        self.struct: Struct = self.kernels(backend).struct("Geometry", count=mesh.count, **uploaded)

    def kernels(self, backend: Backend) -> Module:
        return backend.module("findpts/kernels/search.cpp", **self.constants)

    def evaluate(self, element: Ints, ref: Floats) -> tuple[Floats, Floats]:
        """On the host: the points (n, dim) at reference coordinates, and the tangents (n, rdim, dim) there."""
        count, mesh = len(element), self.mesh
        points, tangents = np.empty((count, mesh.dim)), np.empty((count, mesh.rdim, mesh.dim))
        element, ref = np.ascontiguousarray(element, np.int32), np.ascontiguousarray(ref)
        self.kernels(self.backend.host).evaluate(count, self.on_host, element, ref, points, tangents)
        return points, tangents
