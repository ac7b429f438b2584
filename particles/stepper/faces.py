"""A solver's own face tags and periodic pairs."""

import copy
import json
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from particles.parallel.team import Team
from particles.tracking.tracker import Tracker
from solvers.errors import InputError
from solvers.mesh import Mesh

PRIME = 2**31 - 1  # products of its remainders fit 64 bits


def with_faces(mesh: Mesh, tags: ArrayLike | None, partners: ArrayLike | None, team: Team) -> Mesh:
    """The mesh, sharing its nodes, with these in place of its own. Collective."""
    if not isinstance(mesh, Mesh):
        raise InputError(f"a Stepper needs a Mesh, not a {type(mesh).__name__}")
    given = team.reduce(np.array([tags is not None, partners is not None], np.int64))
    if (given % team.size).any():
        raise InputError("tags and partners must each be given on all ranks, or on none")
    mesh = copy.copy(mesh)
    if tags is not None:
        names, index = _numbered(_shaped(tags, "tags", mesh.tags.index.shape), team)
        mesh.tags = replace(mesh.tags, names=names, index=index)
    if partners is not None:
        pairs = _shaped(partners, "partners", (*mesh.tags.index.shape, 2))
        mesh.tags = replace(mesh.tags, partner=_packed(pairs, team.total(mesh.count)))
        _require_mutual(mesh, team)
    return mesh


def require_periodic_joined(tracker: Tracker) -> None:
    """A face tagged P with nothing across it would pass for an outlet or a wall. Collective."""
    names, walls = tracker.engine.mesh.tags.names, tracker.walls
    if "P" not in names or any(rule.tag == "P" for rule in tracker.config.boundaries.rules):
        return
    if count := tracker.team.total(int((walls.tag[walls.topology.boundary()] == names.index("P")).sum())):
        raise InputError(
            f"{count:,} faces are tagged P, but the solver does not say what they are joined to. Name the "
            "directions in boundaries.periodic"
        )


def _require_mutual(mesh: Mesh, team: Team) -> None:
    """Each pair, mixed into one number, must be counted as often from one side as from the other."""
    ids = team.offset(mesh.count) + np.arange(mesh.count) if mesh.ids is None else mesh.ids
    element, face = np.nonzero(mesh.tags.partner >= 0)
    ours, theirs = ids[element] * 2 * mesh.rdim + face, mesh.tags.partner[element, face]
    mixed = (np.minimum(ours, theirs) % PRIME + 1) * (np.maximum(ours, theirs) % PRIME + 1) % PRIME
    if team.total(int((np.sign(ours - theirs) * mixed).sum())):
        raise InputError("partners must be mutual: give each periodic pair from both of its faces")


def _shaped(values: ArrayLike, name: str, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(values)
    if array.shape != shape and (array.size or shape[0]):
        raise InputError(f"{name} has shape {array.shape}; expected {shape}, for each element and face")
    return array.reshape(shape)


def _numbered(tags: np.ndarray, team: Team) -> tuple[tuple[str, ...], np.ndarray]:
    """The names on any rank, and each face's index into them. Blank text and numbers below 1 are no tag."""
    if tags.dtype.kind in "iu":
        tags = np.where(tags > 0, tags.astype(str), "")
    elif tags.dtype.kind == "S":
        tags = np.char.decode(tags, errors="replace")
    elif tags.size and tags.dtype.kind != "U" and not all(isinstance(tag, str) for tag in tags.flat):
        raise InputError('tags must be text, with "" for no tag, or whole numbers, with 0 for none')
    mine, index = np.unique(np.char.strip(tags.astype(str)), return_inverse=True)
    lines = team.gather(np.frombuffer(json.dumps(mine.tolist()).encode() + b"\n", np.uint8)).tobytes()
    names = sorted({"", *(name for line in lines.splitlines() for name in json.loads(line))})
    numbers = np.array([names.index(name) for name in mine], np.int32)
    return tuple(names), numbers[index].reshape(tags.shape)


def _packed(pairs: np.ndarray, elements: int) -> np.ndarray:
    if pairs.size and pairs.dtype.kind not in "iu":
        raise InputError(f"partners must hold whole numbers, not {pairs.dtype}")
    faces = pairs.shape[1]
    element, face = np.moveaxis(pairs.astype(np.int64), -1, 0)
    paired = (element >= 0) & (face >= 0)
    if ((element >= elements) | (face >= faces))[paired].any():
        raise InputError(
            f"partners names an element or a face beyond the mesh's {elements:,}, with {faces} faces each"
        )
    return np.where(paired, element * faces + face, -1)
