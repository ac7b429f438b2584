"""Finds the faces that touch other elements without matching a face of theirs, by looking just beyond them."""

from dataclasses import dataclass

import numpy as np

from particles.findpts.engine import Engine
from particles.findpts.faces import Motion, face_points
from particles.parallel.route import Route
from solvers.arrays import Bools, Floats, Ints
from solvers.mesh.basis import tensor_points

NEAR, FAR = [-0.9, 0.1, 0.9], [-0.999, -0.6, -0.2, 0.3, 0.7, 0.999]  # face coordinates to look from
MISMATCH = 0.01  # of a face's width: how far two curved sides of an interface may stand apart


@dataclass(frozen=True)
class Interfaces:
    """Faces of this rank, with how far beyond each a walk must look. A face may be listed several times."""

    faces: Ints
    reach: Floats
    returning: Bools  # it was found from the other side, so its motion is the inverse


@dataclass(frozen=True)
class _Sight:
    gap: Floats  # [face][point]: to the face behind which the point lies; negative for overlap, NaN for none
    route: Route
    landed: Ints  # those faces, on their ranks


def find_interfaces(
    engine: Engine, faces: Ints, width: Floats, free: Bools, untagged: Bools, motion: Motion | None
) -> Interfaces:
    """Among `faces`, after the motion. The other arguments are by face; only `free` ones can be met. Collective."""
    elements = engine.geometry.elements[faces // (2 * engine.mesh.rdim)]
    least = np.maximum(4 * elements["crack"], 1e-8 * elements["size"])
    near = _look(engine, faces, NEAR, least, free, motion)
    found = [_both_sides(faces, near, abs(near.gap) <= 4 * least[:, None], least)]

    # Two sides that approximate one curve meet only here and there. A thin plate keeps its distance.
    least, faces = least[untagged[faces]], faces[untagged[faces]]
    middle = _look(engine, faces, [0.0], 2 * MISMATCH * width[faces], free & untagged, motion).gap[:, 0]
    least, faces = least[np.isfinite(middle)], faces[np.isfinite(middle)]
    far = _look(engine, faces, FAR, 2 * MISMATCH * width[faces], free & untagged, motion)
    widest, narrowest = abs(far.gap).max(axis=1), abs(far.gap).min(axis=1)
    meets = (least / 4 < widest) & (widest <= MISMATCH * width[faces]) & (narrowest < 0.1 * widest)
    found.append(_both_sides(faces, far, np.isfinite(far.gap) & meets[:, None], least + 2 * widest))
    return Interfaces(*map(np.concatenate, zip(*(vars(part).values() for part in found), strict=True)))


def _look(
    engine: Engine, faces: Ints, at: list[float], reach: Floats, free: Bools, motion: Motion | None
) -> _Sight:
    dim = engine.mesh.dim
    on = face_points(engine.geometry, faces, tensor_points(at, dim - 1))
    # Along the grid line, as a walk looks, so that a point at the foot of a wall stays beside that wall.
    ahead = (on.outward / (on.outward * on.normal).sum(axis=2, keepdims=True).clip(min=1e-300)).reshape(
        -1, dim
    )
    reach = np.repeat(reach, on.x.shape[1])
    beyond = on.x.reshape(-1, dim) + reach[:, None] * ahead
    if motion:
        beyond, ahead = motion(beyond), ahead @ motion.rotation.T
    found = engine.find_on_host(beyond)
    route = engine.host_route(np.where(found.distance < reach / 2, found.rank, -1))

    # On the rank that has the element: through which face, and how far back, did the look come in?
    element, ref, ahead = map(route.send, (found.element, found.ref, ahead))
    inverse = np.linalg.pinv(engine.geometry.evaluate(element, ref)[1]).swapaxes(1, 2)
    back = -np.einsum("nac,nc->na", inverse, ahead)
    with np.errstate(divide="ignore", invalid="ignore"):
        depth = np.where(
            abs(back) > 0.3 * np.linalg.norm(inverse, axis=2), (np.sign(back) - ref) / back, np.inf
        )
    rows, axis = np.arange(len(element)), depth.argmin(axis=1)
    landed = element.astype(np.int64) * 2 * dim + 2 * axis + (back[rows, axis] > 0)
    gap = np.full(len(reach), np.nan)
    depth = route.reply(np.where(free[landed], depth[rows, axis], np.nan))
    gap[route.order] = (reach + found.distance)[route.order] - depth
    return _Sight(gap.reshape(on.element.shape), route, landed)


def _both_sides(faces: Ints, sight: _Sight, counts: Bools, reach: Floats) -> Interfaces:
    theirs = sight.route.send(np.where(counts, reach[:, None], 0).ravel())
    ours = counts.any(axis=1)
    return Interfaces(
        np.concatenate([faces[ours], sight.landed[theirs > 0]]),
        np.concatenate([reach[ours], theirs[theirs > 0]]),
        np.repeat([False, True], [ours.sum(), (theirs > 0).sum()]),
    )
