"""The mesh's true volume in each bin, by a quasi-random quadrature that is the same on any partition."""

import math
from collections.abc import Sequence

import numpy as np

from particles.findpts.engine import Engine
from particles.tracking.seeds import volume_density
from solvers.arrays import Floats, Ints
from solvers.formula import Formula
from solvers.mesh.basis import tensor_points

# The points in all. A regular lattice would beat against the bins; docs/statistics.md gives the errors of these.
POINTS_A_BIN, FEWEST, MOST = 1 << 13, 1 << 20, 1 << 25
FEWEST_AN_ELEMENT = 16
CHUNK = 1 << 15  # points at a time
# By dimension, the root of x^(dim + 1) = x + 1. Its inverse powers are strides that fill a cube evenly.
PLASTIC = {2: 1.324717957244746, 3: 1.2207440846057596}


def bin_volumes(engine: Engine, formulas: Sequence[Formula], edges: Sequence[Floats]) -> Floats:
    """[bin]..., for formulas in x, y and z. It is an area in a planar flow. Collective."""
    dim, shape = engine.mesh.dim, [len(each) - 1 for each in edges]
    lower, upper = engine.bounds
    # Volumes are added as whole multiples of this, so that their sums are exact in any order.
    unit = np.prod(upper - lower) * (2 * np.pi * upper[1] if engine.axisymmetric else 1) / 2**51
    sizes = np.ceil(_element_volumes(engine) / unit)
    wanted = min(max(POINTS_A_BIN * math.prod(shape), FEWEST), MOST)
    counts = (
        np.ceil(sizes / engine.team.reduce(sizes.sum()) * wanted).astype(np.int64).clip(min=FEWEST_AN_ELEMENT)
    )
    ends, strides = np.cumsum(counts), PLASTIC[dim] ** -np.arange(1.0, dim + 1)

    volumes = np.zeros(math.prod(shape))
    for first in range(0, counts.sum(), CHUNK):
        numbers = np.arange(first, min(first + CHUNK, ends[-1]))
        element = np.searchsorted(ends, numbers, "right")
        # Each element starts elsewhere in the sequence, so that like elements do not have like errors.
        places = (ends[element] - numbers + engine.ids[element] * counts[element])[:, None] * strides
        x, tangents = engine.geometry.evaluate(element, 2 * (places - np.floor(places)) - 1)
        weights = np.rint(volume_density(engine, x, tangents) * 2**dim / counts[element] / unit)
        bins = _bins_of(x, formulas, edges)
        np.add.at(volumes, bins[bins >= 0], weights[bins >= 0])
    return unit * engine.team.reduce(volumes).reshape(shape)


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
