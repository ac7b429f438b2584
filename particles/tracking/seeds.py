"""Where particles start. Each kind of seed is a function that returns a Seeder."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from particles.config import seeds
from particles.findpts.boundary import tag_number
from particles.findpts.engine import Engine
from particles.findpts.faces import face_points
from particles.findpts.geometry import AFFINE
from particles.tracking.fluid import Fluid
from particles.tracking.materials import vector
from particles.tracking.randomness import Stream
from particles.tracking.scatter import Patches, Scatter
from particles.tracking.seed_file import SeedFile
from solvers.arrays import Floats, Ints
from solvers.errors import InputError
from solvers.mesh.basis import gll_nodes, tensor_points


@dataclass(frozen=True)
class Seeder:
    count: int | None  # of one release; a steady release goes round them again and again
    draw: Callable[[Ints], tuple[Ints, Floats]]  # numbers -> numbers and points, on any rank; collective
    digest: str = ""  # of what the config only names


@dataclass(frozen=True)
class Site:
    """What a seed may need to know."""

    engine: Engine
    fluid: Fluid
    stream: Stream
    key: str  # of the seed in the config, for messages
    time: float
    sign: int  # the direction of time

    def vector(self, seed: Any, name: str) -> Floats:
        return vector(getattr(seed, name), self.engine.mesh.dim, f"{self.key}.{name}")


def make_seeder(seed: seeds.Seed, site: Site) -> Seeder:
    """Collective."""
    return _KINDS[type(seed)](seed, site)


def _placed(count: int | None, place: Callable[[Ints], Floats], digest: str = "") -> Seeder:
    return Seeder(count, lambda index: (index, place(index)), digest)


def _lattice(seed: seeds.LatticeSeed, site: Site) -> Seeder:
    """The paper's 2:1:1 lattice, at the centres of equal cells of the mesh's bounding box."""
    mesh = site.engine.mesh
    wanted = seed.per_grid_point * site.engine.element_count * (mesh.order + 1) ** mesh.dim
    across = max(1, math.ceil((wanted / 2) ** (1 / mesh.dim) - 1e-9))
    shape = (2 * across, *[across] * (mesh.dim - 1))
    lower, upper = site.engine.bounds
    count = math.prod(shape)

    def place(index: Ints) -> Floats:
        cells = np.stack(np.unravel_index(index % count, shape, order="F"), axis=1)
        return lower + (cells + 0.5) / shape * (upper - lower)

    return _placed(count, place)


def _file(seed: seeds.FileSeed, site: Site) -> Seeder:
    file = SeedFile(seed.path, site.engine)
    return _placed(file.count, file.points, file.digest)


def _point(seed: seeds.PointSeed, site: Site) -> Seeder:
    position = site.vector(seed, "position")
    return _placed(seed.count, lambda index: np.tile(position, (len(index), 1)))


def _line(seed: seeds.LineSeed, site: Site) -> Seeder:
    start, end = site.vector(seed, "start"), site.vector(seed, "end")

    def place(index: Ints) -> Floats:
        share = (index[:, None] % seed.count) / max(seed.count - 1, 1)
        return (1 - share) * start + share * end

    return _placed(seed.count, place)


def _box(seed: seeds.BoxSeed, site: Site) -> Seeder:
    lower, upper = site.vector(seed, "lower"), site.vector(seed, "upper")
    return _placed(seed.count, lambda index: lower + (upper - lower) * site.stream.uniform(index, len(lower)))


def _ball(seed: seeds.BallSeed, site: Site) -> Seeder:
    center = site.vector(seed, "center")

    def place(index: Ints) -> Floats:
        depth, turn, height = site.stream.uniform(index, 3).T
        z = (2 * height - 1) * (len(center) == 3)
        ring, angle = np.sqrt(1 - z**2), 2 * np.pi * turn
        direction = np.stack([ring * np.cos(angle), ring * np.sin(angle), z][: len(center)], axis=1)
        return center + seed.radius * depth[:, None] ** (1 / len(center)) * direction

    return _placed(seed.count, place)


def _random(seed: seeds.RandomSeed, site: Site) -> Seeder:
    geometry, mesh = site.engine.geometry, site.engine.mesh

    def sample(element: Ints, ref: Floats) -> tuple[Floats, Floats]:
        x, tangents = geometry.evaluate(element, ref)
        return x, abs(np.linalg.det(tangents))

    patches = Patches(1, mesh.dim, np.arange(mesh.count), sample)
    lattice = tensor_points(gll_nodes(min(mesh.order + 2, 5)), mesh.dim)
    scatter = Scatter(site.engine, patches, lattice, geometry.elements["shape"] == AFFINE)
    return Seeder(seed.count, lambda index: scatter.draw(index, site.stream))


def _inlet(seed: seeds.InletSeed, site: Site) -> Seeder:
    """Weighted by the inward flux at the time of the first release."""
    engine, mesh = site.engine, site.engine.mesh
    faces = np.flatnonzero(mesh.tags.index == tag_number(mesh.tags.names, seed.tag))
    elements = np.unique(faces // (2 * mesh.dim))
    velocity = site.fluid.frozen_on_host(site.time, elements)

    def sample(face: Ints, at: Floats) -> tuple[Floats, Floats]:
        on = face_points(engine.geometry, face, at[:, None])
        u = velocity.evaluate(np.searchsorted(elements, on.element[:, 0]).astype(np.int32), on.ref[:, 0])
        inflow = -site.sign * (u * on.area[:, 0]).sum(axis=1)
        noise = 1e-9 * np.linalg.norm(u, axis=1) * np.linalg.norm(on.area[:, 0], axis=1)
        return on.x[:, 0], np.where(inflow > noise, inflow, 0)

    lattice = tensor_points(gll_nodes(2 * velocity.order + 2), mesh.dim - 1)
    patches = Patches(2 * mesh.dim, mesh.dim - 1, faces, sample)
    scatter = Scatter(engine, patches, lattice, np.zeros(len(faces), bool))
    if not scatter.greatest:
        raise InputError(
            f"{site.key}: no fluid enters through the faces tagged {seed.tag!r} at t = {site.time:g}"
        )
    return Seeder(seed.count, lambda index: scatter.draw(index, site.stream))


_KINDS: dict[type, Callable[[Any, Site], Seeder]] = {
    seeds.LatticeSeed: _lattice,
    seeds.FileSeed: _file,
    seeds.PointSeed: _point,
    seeds.LineSeed: _line,
    seeds.BoxSeed: _box,
    seeds.BallSeed: _ball,
    seeds.RandomSeed: _random,
    seeds.InletSeed: _inlet,
}
