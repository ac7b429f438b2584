"""Whether a case is axisymmetric, about x with y the radius, and where its axis is."""

import numpy as np

from particles.findpts.engine import Engine
from solvers.arrays import Bools, Ints
from solvers.errors import InputError

AXIS_TAG = "A"  # Nek's


def is_axisymmetric(engine: Engine, asked: bool | None) -> bool:
    """`asked` is flow.axisymmetric. Refuses a mesh that cannot be. Collective."""
    mesh, names = engine.mesh, engine.mesh.tags.names
    if asked is None:
        tagged = (mesh.tags.index == names.index(AXIS_TAG)).sum() if AXIS_TAG in names else 0
        if mesh.dim != 2 or not engine.team.total(tagged):
            return False
    elif not asked:
        return False
    if mesh.dim != 2:
        raise InputError(
            "flow.axisymmetric needs a 2D mesh in x and the radius, but this one is 3D; remove it"
        )
    if (lowest := engine.bounds[0][1]) < -_tolerance(engine):
        why = "flow.axisymmetric is set" if asked else f"faces tagged {AXIS_TAG} make the flow axisymmetric"
        raise InputError(
            f"{why}, so y is the radius, but the mesh reaches y = {lowest:.6g}, below the axis. "
            "If the flow is planar, set flow.axisymmetric to false"
        )
    return True


def on_the_axis(engine: Engine, faces: Ints) -> Bools:
    """Which faces lie along the axis of an axisymmetric mesh. Collective."""
    if not engine.axisymmetric:
        return np.zeros(len(faces), bool)
    mesh = engine.mesh
    radii = mesh.face_values(mesh.nodes, *np.divmod(faces, 2 * mesh.dim))[:, 1]
    return abs(radii).max(axis=1) <= _tolerance(engine)


def _tolerance(engine: Engine) -> float:
    """How far from y = 0 rounding may put a node of the axis. Collective."""
    return max(8 * engine.mesh.epsilon, 1e-9) * float(abs(np.array(engine.bounds)[:, 1]).max())
