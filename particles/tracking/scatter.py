"""Random points with a given density on a distributed mesh, the same on any partition."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from particles.findpts.engine import Engine
from particles.tracking.randomness import Stream
from solvers.arrays import Floats, Ints

LEVELS = 2**30  # weights are whole numbers, so that their sums do not depend on the order of adding
HEADROOM = 1.25  # over the largest density seen on a patch's lattice


@dataclass(frozen=True)
class Patches:
    """Elements, or faces, numbered element * per_element + k, with `axes` coordinates each."""

    per_element: int
    axes: int
    numbers: Ints  # those that may get points
    sample: Callable[[Ints, Floats], tuple[Floats, Floats]]  # patches, coordinates -> points, densities


class Scatter:
    """Picks a patch by its greatest density, and a place in it, then rejects by the density there. Collective."""

    def __init__(self, engine: Engine, patches: Patches, lattice: Floats, uniform: np.ndarray) -> None:
        """`uniform` marks, for each of `patches.numbers`, those whose density is constant."""
        self._engine, self._patches = engine, patches
        peak = np.zeros(engine.mesh.count * patches.per_element)
        peak[patches.numbers[uniform]] = self._peaks(patches.numbers[uniform], lattice[:1])
        peak[patches.numbers[~uniform]] = HEADROOM * self._peaks(patches.numbers[~uniform], lattice)
        self.greatest = float(engine.team.reduce(peak.max(initial=0), "max"))
        weights = np.ceil(peak / (self.greatest or 1) * LEVELS).astype(np.int64)
        self._ceiling = weights * (self.greatest / LEVELS)
        kept = engine.directory.collect(weights.reshape(-1, patches.per_element)).ravel()
        self._rank_ends = np.cumsum(engine.team.gather(np.array([kept.sum()])))
        self._ends = self._rank_ends[engine.team.rank] - kept.sum() + np.cumsum(kept)

    def draw(self, index: Ints, stream: Stream) -> tuple[Ints, Floats]:
        """A point for each number. Numbers and points come back on whichever rank has the patch."""
        engine, patches = self._engine, self._patches
        numbers, points = [index[:0]], [np.zeros((0, engine.mesh.dim))]
        while engine.team.total(len(index)):
            attempt = stream.branch(len(numbers))
            lot = (attempt.uniform(index, 1)[:, 0] * self._rank_ends[-1]).astype(np.int64)
            route = engine.host_route(np.searchsorted(self._rank_ends, lot, "right"))
            index, lot = route.send(index), route.send(lot)
            place, k = np.divmod(np.searchsorted(self._ends, lot, "right"), patches.per_element)
            route = engine.host_route(engine.directory.rank[place])
            index = route.send(index)
            patch = route.send(engine.directory.element[place].astype(np.int64) * patches.per_element + k)
            luck = attempt.branch(0).uniform(index, 1 + patches.axes)
            x, density = patches.sample(patch, 2 * luck[:, 1:] - 1)
            kept = luck[:, 0] * self._ceiling[patch] < density
            numbers.append(index[kept])
            points.append(x[kept])
            index = index[~kept]
        return np.concatenate(numbers), np.concatenate(points)

    def _peaks(self, numbers: Ints, lattice: Floats) -> Floats:
        peaks = [np.zeros(0)]
        for chunk in np.array_split(numbers, len(numbers) * len(lattice) // 65536 + 1):
            _, density = self._patches.sample(
                np.repeat(chunk, len(lattice)), np.tile(lattice, (len(chunk), 1))
            )
            peaks.append(density.reshape(len(chunk), len(lattice)).max(axis=1, initial=0))
        return np.concatenate(peaks)
