"""The flux of fluid into the mesh through tagged faces, as a density to scatter seeds by."""

import numpy as np

from particles.findpts.boundary import tag_number
from particles.findpts.engine import Engine
from particles.findpts.faces import FacePoints, face_points
from particles.findpts.interpolation import Field
from particles.tracking.fluid import Fluid
from particles.tracking.scatter import HEADROOM, Patches, Places, Scatter
from solvers.arrays import Floats, Ints
from solvers.mesh.basis import gll_nodes, tensor_points

GRAZING = 1e-9  # fluid that meets a face at a smaller angle than this does not enter; that is rounding


class Inlet:
    def __init__(self, engine: Engine, fluid: Fluid, tag: str, sign: int) -> None:
        """`sign` is the direction of time."""
        self._engine, self._fluid, self._sign = engine, fluid, sign
        mesh = engine.mesh
        self._faces = np.flatnonzero(mesh.tags.index == tag_number(mesh.tags.names, tag))
        self._elements = np.unique(self._faces // (2 * mesh.dim))
        self._lattices: dict[int, FacePoints] = {}  # by the velocity's order

    def scatter(self, time: float) -> Scatter:
        """By the flux at that time. Collective."""
        engine, dim = self._engine, self._engine.mesh.dim
        velocity = self._fluid.frozen_on_host(time, self._elements)

        def sample(face: Ints, at: Floats) -> tuple[Places, Floats]:
            on = face_points(engine.geometry, face, at[:, None])
            return Places(on.x[:, 0], on.element[:, 0], on.ref[:, 0]), self._inflow(velocity, on)[:, 0]

        if velocity.order not in self._lattices:
            lattice = tensor_points(gll_nodes(2 * velocity.order + 2), dim - 1)
            self._lattices[velocity.order] = face_points(engine.geometry, self._faces, lattice)
        ceilings = HEADROOM * self._inflow(velocity, self._lattices[velocity.order]).max(axis=1)
        return Scatter(engine, Patches(2 * dim, dim - 1, self._faces, ceilings, sample))

    def _inflow(self, velocity: Field, on: FacePoints) -> Floats:
        """[face][point], for each unit of the reference face's area."""
        elements = np.searchsorted(self._elements, on.element.ravel()).astype(np.int32)
        u = velocity.evaluate(elements, on.ref.reshape(-1, on.ref.shape[2])).reshape(on.area.shape)
        inflow = -self._sign * (u * on.area).sum(axis=2)
        enters = inflow > GRAZING * np.linalg.norm(u, axis=2) * np.linalg.norm(on.area, axis=2)
        radius = on.x[..., 1].clip(min=0) if self._engine.axisymmetric else 1
        return np.where(enters, inflow * radius, 0)
