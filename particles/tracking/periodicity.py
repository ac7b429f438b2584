"""Joins the periodic faces that the tags pair, and those that a config asks for."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from particles.config.boundaries import Rotation, Shift
from particles.findpts.engine import Engine
from particles.findpts.faces import Motion
from particles.findpts.topology import TYPED, Topology
from particles.tracking.materials import vector
from solvers.errors import InputError

Entry = str | Shift | Rotation


def join_periodic(topology: Topology, engine: Engine, entries: Sequence[Entry]) -> Counter[str]:
    """Returns the number of faces joined, by the words that follow "periodic" to say how. Collective."""
    dim, before = engine.mesh.dim, len(topology.boundary())
    # Before any join: once the true ends are linked, the last faces of a wall would pass for them.
    periods = {name: topology.period_along(axis) for axis, name in enumerate("xyz"[:dim]) if name in entries}
    topology.join_partners(engine.mesh.tags.partner)
    pairs = Counter({", as the tags pair them": engine.team.total(before - len(topology.boundary()))})
    for entry in dict.fromkeys(entries):
        if isinstance(entry, str):
            if "xyz".index(entry) >= dim:
                raise InputError(f"boundaries.periodic names {entry}, but the mesh is {dim}D")
            period = periods[entry]
            motion = Motion(np.eye(dim), period * np.eye(dim)["xyz".index(entry)])
            label = f"in {entry}, with period {period:.6g}"
        else:
            motion, label = _motion(entry, dim)
        joined = topology.join_periodic(motion) if motion.shift.any() or isinstance(entry, Rotation) else 0
        if not joined and not _is_paired(topology, engine, motion, entry):
            raise InputError(f"boundaries.periodic: no boundary faces lie opposite each other {label}")
        pairs[f" {label}"] += joined
    return pairs


def _is_paired(topology: Topology, engine: Engine, motion: Motion, entry: Entry) -> bool:
    """Whether the tags have already made the link that an entry asks for."""
    links = topology.links
    known = [topology.motions[index] for index in np.unique(links["motion"][links["motion"] >= 0])]
    if isinstance(entry, str):
        same = [abs(m.shift).argmax() == "xyz".index(entry) for m in known]
    else:
        reach = TYPED * (abs(motion.shift).max() + isinstance(entry, Rotation) * np.ptp(engine.bounds))
        same = [
            abs(m.rotation - motion.rotation).max() < TYPED and abs(m.shift - motion.shift).max() < reach
            for m in known
        ]
    return bool(engine.team.total(any(same)))


def _motion(entry: Shift | Rotation, dim: int) -> tuple[Motion, str]:
    if isinstance(entry, Shift):
        shift = vector(entry.shift, dim, "boundaries.periodic: shift")
        return Motion(np.eye(dim), shift), f"under the shift ({', '.join(f'{x:.6g}' for x in shift)})"
    from scipy.spatial.transform import Rotation as Turn

    if dim == 2 and any(entry.axis[:2]):
        raise InputError("boundaries.periodic: a 2D mesh can turn only about z; leave the axis out")
    axis = np.array(entry.axis) / np.linalg.norm(entry.axis)
    rotation = Turn.from_rotvec(entry.angle * axis, degrees=True).as_matrix()[:dim, :dim]
    origin = np.array((*entry.origin, 0.0))[:dim]
    return Motion(rotation, origin - rotation @ origin), f"under a turn of {entry.angle:g} degrees"
