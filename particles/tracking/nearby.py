"""The table of the boundary faces near each element, wherever they are kept. Built on the host, collectively.

A face is copied as a patch (`struct Patch` in domain.h) to every rank that has an element near it. Patches near a
periodic face also get an image beyond its partner. The table's order and bits do not depend on the partition.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from particles.backend.module import Module, as_words
from particles.findpts.engine import Engine
from particles.findpts.faces import Motion
from particles.findpts.topology import Topology
from solvers.arrays import Bools, Floats, Ints

# Motions that are fitted to single faces differ by rounding, and distinct ones by far more than this:
# in the entries of their rotations, and in element sizes.
SAME_MOTION = 1e-2
QUERY = 4096  # balls that are looked up at a time, to bound the memory of Python's lists


@dataclass(frozen=True)
class Patches:
    records: np.ndarray
    keys: Ints  # (n, 2): which periodic image, 0 for the face itself; and global id * faces + face

    def __getitem__(self, rows: Ints) -> "Patches":
        return Patches(self.records[rows], self.keys[rows])


@dataclass(frozen=True)
class Pairs:
    """Of an element and a patch near it."""

    element: Ints
    patch: Ints
    gap: Floats


def patch_kernels(engine: Engine) -> Module:
    return engine.backend.host.module("tracking/kernels/patches.cpp", **engine.geometry.constants)


def describe_patches(engine: Engine, faces: Ints) -> Patches:
    """The geometry of this rank's faces. The caller fills in what they do. Not collective."""
    kernels = patch_kernels(engine)
    records = np.zeros(len(faces), kernels.program.dtype("Patch"))
    geometry = engine.geometry.on_host
    kernels.describe_patches(len(faces), geometry, faces.astype(np.int64), as_words(records), grain=64)
    return Patches(records, np.column_stack([np.zeros(len(faces), np.int64), _face_keys(engine, faces)]))


def nearby_table(engine: Engine, topology: Topology, own: Patches, horizon: Floats) -> dict[str, np.ndarray]:
    """Members of `struct Domain` that list, for each element, the patches within its `horizon`."""
    patches = _share(engine, own, horizon)
    pairs = _pair(engine, patches, horizon)
    # One direction after another, as in a halo exchange, so that images of images fill the corners.
    for direction, senses in enumerate(_periodic_directions(engine, topology)):
        outgoing = []
        for sense, (motion, elements) in enumerate(senses):
            near = patches[np.unique(pairs.patch[np.isin(pairs.element, elements)])]
            outgoing.append(_image(near, motion, (sense + 1) * 3**direction))
        patches = _joined(patches, _share(engine, _joined(*outgoing), horizon))
        pairs = _pair(engine, patches, horizon)

    order = np.lexsort((pairs.patch, pairs.gap, pairs.element))
    used, index = np.unique(pairs.patch[order], return_inverse=True)
    neighbours = np.zeros(len(order), patch_kernels(engine).program.dtype("Neighbour"))
    neighbours["gap"], neighbours["patch"] = pairs.gap[order], index
    first = np.searchsorted(pairs.element[order], np.arange(engine.mesh.count + 1))
    return {
        "first_neighbour": first.astype(np.int32),
        "neighbours": as_words(neighbours),
        "patches": as_words(patches.records[used]),
    }


def _face_keys(engine: Engine, faces: Ints) -> Ints:
    element, number = np.divmod(faces, 2 * engine.mesh.dim)
    return engine.ids[element].astype(np.int64) * 2 * engine.mesh.dim + number


def _joined(*parts: Patches) -> Patches:
    """Each patch once, in the order of the keys."""
    keys, first = np.unique(np.concatenate([part.keys for part in parts]), axis=0, return_index=True)
    words = np.concatenate(
        [as_words(part.records) for part in parts]
    )  # NumPy would drop the records' padding
    return Patches(words[first].view(parts[0].records.dtype)[:, 0], keys)


def _radii(records: np.ndarray) -> Floats:
    """Of balls about the patches' origins that hold them."""
    return np.linalg.norm(np.maximum(-records["lower"], records["upper"]), axis=1)


def _share(engine: Engine, patches: Patches, horizon: Floats) -> Patches:
    """Sends each patch to the ranks that it may be near."""
    boxes, origin, radius = engine.geometry.boxes, patches.records["origin"], _radii(patches.records)[:, None]
    lower = (boxes[:, 0] - horizon[:, None]).min(axis=0, initial=np.inf)
    upper = (boxes[:, 1] + horizon[:, None]).max(axis=0, initial=-np.inf)
    wanted = [
        np.flatnonzero(((low <= origin + radius) & (origin - radius <= high)).all(axis=1))
        for low, high in engine.team.gather(np.array([[lower, upper]]))
    ]
    route = engine.host_route(np.repeat(np.arange(len(wanted)), list(map(len, wanted))))
    outgoing = patches[np.concatenate(wanted)]
    records = route.send(as_words(outgoing.records)).view(outgoing.records.dtype)[:, 0]
    return _joined(Patches(records, route.send(outgoing.keys)))


def _pair(engine: Engine, patches: Patches, horizon: Floats) -> Pairs:
    """Not collective."""
    geometry, kernels = engine.geometry, patch_kernels(engine)
    middle = geometry.boxes.mean(axis=1)
    half = geometry.boxes[:, 1] - middle
    radius = np.linalg.norm(half, axis=1) + horizon
    origin, size = patches.records["origin"], _radii(patches.records)
    # Of two balls that meet, the smaller has its centre within twice the radius of the larger.
    candidates = chain(
        (
            (e[radius[e] >= size[p]], p[radius[e] >= size[p]])
            for e, p in _in_balls(middle, 2 * radius, origin)
        ),
        ((e[radius[e] < size[p]], p[radius[e] < size[p]]) for p, e in _in_balls(origin, 2 * size, middle)),
    )
    found = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]
    for element, patch in candidates:
        gap = np.empty(len(element))
        kernels.measure_gaps(len(gap), geometry.on_host, as_words(patches.records), element, patch, gap)
        # With the bound that `_share` uses, a pair does not depend on which other patches chanced to come.
        apart = (abs(origin[patch] - middle[element]) - half[element]).clip(min=0)
        gap = np.maximum(gap - patches.records["skin"][patch], np.linalg.norm(apart, axis=1) - size[patch])
        near = gap <= horizon[element]
        found.append((element[near], patch[near], gap[near]))
    return Pairs(*map(np.concatenate, zip(*found, strict=True)))


def _in_balls(centres: Floats, radii: Floats, points: Floats) -> Iterator[tuple[Ints, Ints]]:
    """Pairs of a ball and a point in it, some at a time."""
    from scipy.spatial import KDTree

    if not len(points):
        return
    tree = KDTree(points)
    for first in range(0, len(centres), QUERY):
        lists = tree.query_ball_point(centres[first : first + QUERY], radii[first : first + QUERY])
        ball = first + np.repeat(np.arange(len(lists), dtype=np.int64), list(map(len, lists)))
        yield ball, np.fromiter(chain.from_iterable(lists), np.int64, len(ball))


def _image(patches: Patches, motion: Motion, code: int) -> Patches:
    """BLAS may round a row by where it is in an array, so these products are written out."""

    def turned(vectors: Floats) -> Floats:
        return np.sum([vectors[..., c, None] * column for c, column in enumerate(motion.rotation.T)], axis=0)

    records = patches.records.copy()
    records["origin"] = turned(records["origin"]) + motion.shift
    records["frame"] = turned(records["frame"])
    return Patches(records, patches.keys + np.array([code, 0]))


def _periodic_directions(engine: Engine, topology: Topology) -> Iterator[list[tuple[Motion, Ints]]]:
    """Each distinct periodic motion with its inverse, and this rank's elements with a face that each moves."""
    dim, team = engine.mesh.dim, engine.team
    faces = np.flatnonzero(topology.links["motion"] >= 0)
    keys, elements, centres = _face_keys(engine, faces), faces // topology.faces, topology.centers[faces]
    motions = np.array([[*m.rotation, m.shift] for m in topology.motions]).reshape(-1, dim + 1, dim)
    motions = motions[topology.links["motion"][faces]]
    landing = np.einsum("nij,nj->ni", motions[:, :dim], centres) + motions[:, dim]
    size = engine.geometry.elements["size"][elements]

    def moves_like(motion: Motion) -> Bools:
        turns_alike = abs(motions[:, :dim] - motion.rotation).max(axis=(1, 2)) < SAME_MOTION
        return turns_alike & (abs(motion(centres) - landing).max(axis=1) < SAME_MOTION * size)

    left, none = np.ones(len(faces), bool), np.iinfo(np.int64).max
    while (first := team.reduce(keys[left].min(initial=none), "min")) < none:
        [rows] = team.gather(motions[keys == first])
        motion = Motion(rows[:dim], rows[dim])
        senses: list[tuple[Motion, Ints]] = []
        for sense in (motion, motion.inverse()):
            alike = left & moves_like(sense)
            senses.append((sense, elements[alike]))
            left &= ~alike
        yield senses
