"""The mesh's true volume in each bin, by a quasi-random quadrature that is the same on any partition."""

import math
from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from particles.findpts.engine import Engine
from particles.tracking.randomness import Stream
from particles.tracking.seeds import volume_density
from solvers.arrays import Bools, Floats, Ints
from solvers.formula import Formula
from solvers.mesh.basis import tensor_points

# The points in all. A regular lattice would beat against the bins; docs/statistics.md gives the errors of these.
POINTS_A_BIN, FEWEST, MOST = 1 << 12, 1 << 20, 1 << 24
FEWEST_AN_ELEMENT = 16
CHUNK = 1 << 16  # points at a time
BITS = 30  # of a coordinate of Sobol's points
NOISE = 4  # the relative error of a volume measured at n points stays within this times n^(-2/3)


def bin_volumes(engine: Engine, formulas: Sequence[Formula], edges: Sequence[Floats]) -> Floats:
    """[bin]..., for formulas in x, y and z. It is an area in a planar flow. Collective."""
    shape, (lower, upper) = [len(each) - 1 for each in edges], engine.bounds
    # Volumes are added as whole multiples of this, so that their sums are exact in any order.
    unit = np.prod(upper - lower) * (2 * np.pi * upper[1] if engine.axisymmetric else 1) / 2**51
    sizes = np.ceil(_element_volumes(engine) / unit)
    share = engine.team.reduce(sizes.sum()) / min(max(POINTS_A_BIN * math.prod(shape), FEWEST), MOST)
    counts = 2 ** np.rint(np.log2((sizes / share).clip(min=FEWEST_AN_ELEMENT))).astype(np.int64)

    sums = np.zeros(math.prod(shape))
    for element, ref in _points(engine, counts):
        x, tangents = engine.geometry.evaluate(element, ref)
        weights = np.rint(volume_density(engine, x, tangents) * 2**engine.mesh.dim / counts[element] / unit)
        bins = _bins_of(x, formulas, edges)
        np.add.at(sums, bins[bins >= 0], weights[bins >= 0])
    volumes = unit * engine.team.reduce(sums).reshape(shape)

    axes = [formula.tree if isinstance(formula.tree, str) else "" for formula in formulas]
    if len(axes) != engine.mesh.dim or set(axes) != set("xyz"[: len(axes)]):
        return volumes
    # The bins are boxes. One with its corners in the mesh, and no sign of an obstacle, is full.
    rings = [engine.axisymmetric and axis == "y" for axis in axes]
    full = reduce(
        np.multiply.outer,
        (np.diff(np.pi * e**2 if ring else e) for e, ring in zip(edges, rings, strict=True)),
    )
    unobstructed = abs(volumes - full) <= NOISE * np.cbrt(full * (unit * share) ** 2)
    return np.where(unobstructed & _corners_inside(engine, edges, np.argsort(axes)), full, volumes)


def rounding_of(engine: Engine) -> float:
    """How far rounding may put the mesh's boundary from a place that is meant to lie on it. Collective."""
    return max(8 * engine.mesh.epsilon, 1e-9) * float(abs(np.array(engine.bounds)).max())


def _points(engine: Engine, counts: Ints) -> Iterator[tuple[Ints, Floats]]:
    """Elements and reference coordinates: Sobol's points, with their digits flipped anew for each run of them."""
    from scipy.stats import qmc

    dim, ends = engine.mesh.dim, np.cumsum(counts)
    net = (qmc.Sobol(dim, scramble=False).random(CHUNK) * 2**BITS).astype(np.int64)
    for first in range(0, counts.sum(), CHUNK):
        numbers = np.arange(first, min(first + CHUNK, ends[-1]))
        element = np.searchsorted(ends, numbers, "right")
        run, place = np.divmod(ends[element] - 1 - numbers, CHUNK)
        luck = Stream(()).uniform(engine.ids[element] + run * engine.element_count, dim)
        yield element, ((net[place] ^ (luck * 2**BITS).astype(np.int64)) + 0.5) / 2 ** (BITS - 1) - 1


def _element_volumes(engine: Engine) -> Floats:
    """Roughly, by Gauss's rule of two points."""
    at = tensor_points(np.array([-1, 1]) / math.sqrt(3), engine.mesh.dim)
    elements = np.arange(engine.mesh.count)
    points = (engine.geometry.evaluate(elements, np.tile(ref, (len(elements), 1))) for ref in at)
    return np.sum([volume_density(engine, *each) for each in points], axis=0)


def _bins_of(x: Floats, formulas: Sequence[Formula], edges: Sequence[Floats]) -> Ints:
    """The flat index of each point's bin, or -1."""
    bins, inside = np.zeros(len(x), np.int64), np.ones(len(x), bool)
    for formula, bounds in zip(formulas, edges, strict=True):
        values = formula(**dict(zip("xyz", x.T, strict=False)))
        inside &= (bounds[0] <= values) & (values <= bounds[-1])
        bins = bins * (len(bounds) - 1) + np.searchsorted(bounds[1:-1], values, "right")
    return np.where(inside, bins, -1)


def _corners_inside(engine: Engine, edges: Sequence[Floats], order: Ints) -> Bools:
    """[bin]..., for boxes. `order` has the axis of the bins that is x, then y, then z. Collective."""
    team, shape = engine.team, [len(each) for each in edges]
    rounding = rounding_of(engine)
    inside = np.zeros(math.prod(shape), np.int32)
    for first in range(0, len(inside), CHUNK * team.size):
        block = team.block(min(CHUNK * team.size, len(inside) - first))
        numbers = first + np.arange(block.start, block.stop)
        places = np.unravel_index(numbers, shape)
        corners = np.stack([edges[axis][places[axis]] for axis in order], axis=1)
        inside[numbers] = engine.find_on_host(corners).distance <= rounding
    found = team.reduce(inside).reshape(shape) > 0
    for axis in range(len(shape)):
        found = np.delete(found, 0, axis) & np.delete(found, -1, axis)
    return found
