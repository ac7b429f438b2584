"""Where particles start. Each kind of seed is a function that returns a Seeder."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from particles.config import seeds
from particles.findpts.engine import Engine
from particles.findpts.geometry import AFFINE
from particles.tracking.fluid import Fluid
from particles.tracking.inlet import Inlet
from particles.tracking.materials import vector
from particles.tracking.randomness import Stream
from particles.tracking.scatter import HEADROOM, Patches, Places, Scatter, peaks
from particles.tracking.seed_file import SeedFile
from solvers.arrays import Floats, Ints
from solvers.errors import InputError
from solvers.mesh.basis import gll_nodes, tensor_points


@dataclass(frozen=True)
class Seeder:
    """`draw` takes numbers, and gives back numbers with their points or, if it knows them, their places."""

    count: int | None  # of one release; a steady release goes round them again and again
    draw: Callable[[Ints], tuple[Ints, Floats | Places]]  # collective
    digest: str = ""  # of what the config only names


@dataclass(frozen=True)
class ChangingSeeder:
    """Follows the flow. `at` gives the seeder for a release at some time, or None if there can be none then."""

    count: int | None
    at: Callable[[float], Seeder | None]  # collective
    digest: str = ""


@dataclass(frozen=True)
class Site:
    """What a seed may need to know."""

    engine: Engine
    fluid: Fluid
    stream: Stream
    key: str  # of the seed in the config, for messages
    time: float | None  # at which the flow is as every release will find it; None if there is no such time
    sign: int  # the direction of time

    def vector(self, seed: Any, name: str) -> Floats:
        return vector(getattr(seed, name), self.engine.mesh.dim, f"{self.key}.{name}")


def make_seeder(seed: seeds.Seed, site: Site) -> Seeder | ChangingSeeder:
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
    fill = _fill_rings if site.engine.axisymmetric and upper[1] > max(lower[1], 0) else _fill
    return _placed(seed.count, lambda index: fill(lower, upper, site.stream.uniform(index, len(lower))))


def _fill(lower: Floats, upper: Floats, luck: Floats) -> Floats:
    return lower + (upper - lower) * luck


def _fill_rings(lower: Floats, upper: Floats, luck: Floats) -> Floats:
    """Uniformly in the volume that the part of a rectangle above the axis sweeps about it."""
    points = _fill(lower, upper, luck)
    inner, outer = max(lower[1], 0), upper[1]
    points[:, 1] = np.sqrt(inner**2 + (outer**2 - inner**2) * luck[:, 1])
    return points


def _ball(seed: seeds.BallSeed, site: Site) -> Seeder:
    center = site.vector(seed, "center")
    if site.engine.axisymmetric and center[1] + seed.radius > 0:
        return _swept_disc(seed, site)

    def place(index: Ints) -> Floats:
        depth, turn, height = site.stream.uniform(index, 3).T
        z = (2 * height - 1) * (len(center) == 3)
        ring, angle = np.sqrt(1 - z**2), 2 * np.pi * turn
        direction = np.stack([ring * np.cos(angle), ring * np.sin(angle), z][: len(center)], axis=1)
        return center + seed.radius * depth[:, None] ** (1 / len(center)) * direction

    return _placed(seed.count, place)


def _swept_disc(seed: seeds.BallSeed, site: Site) -> Seeder:
    """A torus, or a sphere if the centre is on the axis: the points of its bounding box that fall inside."""
    center = site.vector(seed, "center")
    reach = np.array([math.sqrt(seed.radius**2 - min(center[1], 0) ** 2), seed.radius])

    def place(index: Ints) -> Floats:
        points, left = np.empty((len(index), 2)), np.arange(len(index))
        attempts = map(site.stream.branch, itertools.count())
        while len(left):
            points[left] = _fill_rings(center - reach, center + reach, next(attempts).uniform(index[left], 2))
            left = left[np.linalg.norm(points[left] - center, axis=1) > seed.radius]
        return points

    return _placed(seed.count, place)


def _random(seed: seeds.RandomSeed, site: Site) -> Seeder:
    engine, mesh = site.engine, site.engine.mesh

    uniform = (engine.geometry.elements["shape"] == AFFINE) & (not engine.axisymmetric)
    all_uniform = uniform.all()

    def sample(element: Ints, ref: Floats) -> tuple[Places, Floats]:
        element, ref = element.astype(np.int32), np.ascontiguousarray(ref)
        if all_uniform:
            return Places(engine.geometry.evaluate(element, ref)[0], element, ref), ceilings[element]
        order: Ints = engine.backend.host.group(element, mesh.count)[
            0
        ]  # so that each one's map is fetched once
        x, tangents = engine.geometry.evaluate(element[order], np.take(ref, order, axis=0))
        back = np.empty_like(order)
        back[order] = np.arange(len(order))
        return Places(np.take(x, back, axis=0), element, ref), volume_density(engine, x, tangents)[back]

    lattice = tensor_points(gll_nodes(min(mesh.order + 2, 5)), mesh.dim)
    ceilings = np.empty(mesh.count)
    # A change in the last bit of these would move a few seeds in a million to the next element.
    corners = np.tile(lattice[0], (uniform.sum(), 1))
    ceilings[uniform] = abs(np.linalg.det(engine.geometry.evaluate(np.flatnonzero(uniform), corners)[1]))
    ceilings[~uniform] = HEADROOM * peaks(sample, np.flatnonzero(~uniform), lattice)
    scatter = Scatter(engine, Patches(1, mesh.dim, np.arange(mesh.count), ceilings, sample))
    return Seeder(seed.count, lambda index: scatter.draw(index, site.stream))


def volume_density(engine: Engine, x: Floats, tangents: Floats) -> Floats:
    """The true volume for each unit of reference volume, from what `Geometry.evaluate` gives."""
    m = np.moveaxis(
        tangents, 0, -1
    )  # the determinant is written out, since a call to LAPACK for each is slow
    if engine.mesh.dim == 3:
        return abs(
            m[0, 0] * (m[1, 1] * m[2, 2] - m[1, 2] * m[2, 1])
            + m[0, 1] * (m[1, 2] * m[2, 0] - m[1, 0] * m[2, 2])
            + m[0, 2] * (m[1, 0] * m[2, 1] - m[1, 1] * m[2, 0])
        )
    area = abs(m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0])
    return 2 * np.pi * x[:, 1].clip(min=0) * area if engine.axisymmetric else area


def _inlet(seed: seeds.InletSeed, site: Site) -> Seeder | ChangingSeeder:
    """Weighted by the inward flux at the time of each release."""
    inlet = Inlet(site.engine, site.fluid, seed.tag, site.sign)

    def at(time: float) -> Seeder | None:
        scatter = inlet.scatter(time)
        return (
            Seeder(seed.count, lambda index: scatter.draw(index, site.stream)) if scatter.greatest else None
        )

    if site.time is None:
        return ChangingSeeder(seed.count, at)
    if fixed := at(site.time):
        return fixed
    raise InputError(
        f"{site.key}: no fluid enters through the faces tagged {seed.tag!r} at t = {site.time:g}"
    )


_KINDS: dict[type, Callable[[Any, Site], Seeder | ChangingSeeder]] = {
    seeds.LatticeSeed: _lattice,
    seeds.FileSeed: _file,
    seeds.PointSeed: _point,
    seeds.LineSeed: _line,
    seeds.BoxSeed: _box,
    seeds.BallSeed: _ball,
    seeds.RandomSeed: _random,
    seeds.InletSeed: _inlet,
}
