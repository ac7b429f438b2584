"""Where a particle near a periodic face also appears. On the host."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from particles.findpts.engine import Engine
from particles.findpts.faces import Motion
from particles.findpts.topology import Topology
from solvers.arrays import Floats, Ints
from solvers.errors import InputError

ALIKE = 1e-3  # of the mesh's size, or in radians: periodic jumps that differ by less are one
MAX_IMAGES = 2000  # of one particle; a width that needs more is a mistake


@dataclass(frozen=True)
class Jump:
    motion: Motion
    gate: Floats  # [lower, upper] of the places that are within reach of the faces that it leaves by


@dataclass(frozen=True)
class _Image:
    parent: int  # the image that it follows from by one jump
    jump: Jump
    motion: Motion  # from the particle itself
    box: Floats  # that it lies in
    angle: float  # that the jumps have turned it by


class Images:
    """Every chain of periodic jumps that can leave a particle within `reach` of the mesh. Making it is collective."""

    def __init__(self, engine: Engine, topology: Topology, reach: float) -> None:
        self._bounds = np.array(engine.bounds)
        self._size = float(np.ptp(self._bounds, axis=0).max())
        dim, jumps = engine.mesh.dim, self._jumps(engine, topology, reach)
        still = Motion(np.eye(dim), np.zeros(dim))
        self._images = [_Image(-1, Jump(still, self._bounds), still, self._bounds, 0)]
        seen = self._marks(still)[None]
        for number, parent in enumerate(self._images):  # which grows meanwhile
            for jump in jumps:
                image = _following(parent, number, jump)
                if image and not self._alike(seen, self._marks(image.motion)).any():
                    self._images.append(image)
                    seen = np.concatenate([seen, self._marks(image.motion)[None]])
            if len(self._images) > MAX_IMAGES:
                raise InputError("coupling.width is many times the mesh's period; give a smaller one")

    def of(self, points: Floats) -> Iterator[tuple[Ints, Floats, Floats]]:
        """For each image, the particles themselves first: which points have it, where, and its rotation."""
        found = [(np.arange(len(points)), points)]
        yield *found[0], self._images[0].motion.rotation
        for image in self._images[1:]:
            index, before = found[image.parent]
            near = inside(before, image.jump.gate)
            found.append((index[near], image.jump.motion(before[near])))
            yield *found[-1], image.motion.rotation

    def _marks(self, motion: Motion) -> Floats:
        """Numbers of order one that tell motions apart."""
        return np.append(motion.rotation, motion(self._bounds.mean(axis=0)) / self._size)

    @staticmethod
    def _alike(marks: Floats, one: Floats) -> np.ndarray:
        return abs(marks - one).max(axis=1) < ALIKE

    def _jumps(self, engine: Engine, topology: Topology, reach: float) -> list[Jump]:
        """Faces that tags pair each have a motion of their own; the lowest numbered stands for its like."""
        mesh, links = engine.mesh, topology.links
        faces = np.flatnonzero((links["motion"] >= 0) & (links["element"] != -1))
        element, face = np.divmod(faces, topology.faces)
        nodes, others = mesh.face_values(mesh.nodes, element, face), tuple(range(2, mesh.dim + 1))
        motions = [np.append(motion.rotation, motion.shift) for motion in topology.motions]
        rows = np.column_stack(
            [
                engine.ids[element] * topology.faces + face,
                nodes.min(axis=others),
                nodes.max(axis=others),
                np.reshape(motions, (-1, mesh.dim * (mesh.dim + 1)))[links["motion"][faces]],
            ]
        )
        rows = self._merged(engine.team.gather(self._merged(rows)))
        margin = np.array([[-reach], [reach]])
        return [Jump(self._motion(row), row[1 : 1 + 2 * mesh.dim].reshape(2, -1) + margin) for row in rows]

    def _merged(self, rows: Floats) -> Floats:
        """A row is a face's number, the corners of its box, and its motion."""
        dim = self._bounds.shape[1]
        lower, upper = slice(1, 1 + dim), slice(1 + dim, 1 + 2 * dim)
        rows = rows[np.argsort(rows[:, 0])]
        marks = np.array([self._marks(self._motion(row)) for row in rows])
        merged = []
        while len(rows):
            same, first = self._alike(marks, marks[0]), rows[0].copy()
            first[lower], first[upper] = rows[same, lower].min(axis=0), rows[same, upper].max(axis=0)
            merged.append(first)
            rows, marks = rows[~same], marks[~same]
        return np.reshape(merged, (len(merged), rows.shape[1]))

    def _motion(self, row: Floats) -> Motion:
        dim = self._bounds.shape[1]
        return Motion(row[1 + 2 * dim : -dim].reshape(dim, dim), row[-dim:])


def inside(points: Floats, box: Floats) -> np.ndarray:
    return ((box[0] <= points) & (points <= box[1])).all(axis=1)


def _following(parent: _Image, number: int, jump: Jump) -> _Image | None:
    lower, upper = np.maximum(parent.box[0], jump.gate[0]), np.minimum(parent.box[1], jump.gate[1])
    rotation = jump.motion.rotation
    angle = parent.angle + math.acos(np.clip((np.trace(rotation) - len(rotation) + 2) / 2, -1, 1))
    # Past half a turn, a sector's images are those that it has the other way round.
    if (lower > upper).any() or angle > math.pi + 10 * ALIKE:
        return None
    corners = jump.motion(np.array(list(itertools.product(*zip(lower, upper, strict=True)))))
    motion = Motion(rotation @ parent.motion.rotation, jump.motion(parent.motion.shift))
    return _Image(number, jump, motion, np.array([corners.min(axis=0), corners.max(axis=0)]), angle)
