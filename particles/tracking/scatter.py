"""Random points with a given density on a distributed mesh, the same on any partition."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from particles.findpts.engine import Engine
from particles.tracking.randomness import Stream
from solvers.arrays import Floats, Ints

LEVELS = 2**30  # weights are whole numbers, so that their sums do not depend on the order of adding
HEADROOM = 1.25  # over the largest density seen on a patch's lattice
GUIDES = 8  # entries of the guide table for each patch, at most
CHUNK = 1 << 16  # points of a lattice that are sampled at a time


@dataclass(frozen=True)
class Places:
    """Points in this rank's elements."""

    x: Floats
    element: Ints
    ref: Floats

    def __getitem__(self, rows: Ints) -> "Places":
        return Places(np.take(self.x, rows, axis=0), self.element[rows], np.take(self.ref, rows, axis=0))


Sampler = Callable[[Ints, Floats], tuple[Places, Floats]]  # patches, coordinates -> places, densities


@dataclass(frozen=True)
class Patches:
    """Elements, or faces, numbered element * per_element + k, with `axes` coordinates each."""

    per_element: int
    axes: int
    numbers: Ints  # those that may get points
    ceilings: Floats  # for each of them, a bound on its density
    sample: Sampler


def peaks(sample: Sampler, numbers: Ints, lattice: Floats) -> Floats:
    """The greatest density on the lattice of each patch."""
    found = []
    for chunk in np.array_split(numbers, len(numbers) * len(lattice) // CHUNK + 1):
        _, density = sample(np.repeat(chunk, len(lattice)), np.tile(lattice, (len(chunk), 1)))
        found.append(density.reshape(len(chunk), len(lattice)).max(axis=1, initial=0))
    return np.concatenate(found)


class Scatter:
    """Picks a patch by its ceiling, and a place in it, then rejects by the density there. Collective."""

    def __init__(self, engine: Engine, patches: Patches) -> None:
        self._engine, self._patches = engine, patches
        peak = np.zeros(engine.mesh.count * patches.per_element)
        peak[patches.numbers] = patches.ceilings
        self.greatest = float(engine.team.reduce(peak.max(initial=0), "max"))
        weights = np.ceil(peak / (self.greatest or 1) * LEVELS).astype(np.int64)
        self._ceiling = weights * (self.greatest / LEVELS)
        kept = engine.directory.collect(weights.reshape(-1, patches.per_element)).ravel()
        self._rank_ends = np.cumsum(engine.team.gather(np.array([kept.sum()])))
        place, k = np.divmod(np.flatnonzero(kept), patches.per_element)
        self._ranks = engine.directory.rank[place]
        self._numbers = engine.directory.element[place].astype(np.int64) * patches.per_element + k
        self._lots = _Lots(kept[kept > 0])

    def draw(self, index: Ints, stream: Stream) -> tuple[Ints, Places]:
        """A place for each number. Both come back on whichever rank has the patch, in order of number."""
        patches, dim = self._patches, self._engine.mesh.dim
        numbers, found = [index[:0]], [Places(np.zeros((0, dim)), np.zeros(0, np.int32), np.zeros((0, dim)))]
        while self._engine.team.total(len(index)):
            attempt = stream.branch(len(numbers))
            index, patch = self._pick(index, attempt.uniform(index, 1)[:, 0])
            luck = attempt.branch(0).uniform(index, 1 + patches.axes)
            places, density = patches.sample(patch, 2 * luck[:, 1:] - 1)
            kept = luck[:, 0] * self._ceiling[patch] < density
            everyone = kept.all()
            numbers.append(index if everyone else index[kept])
            found.append(places if everyone else places[np.flatnonzero(kept)])
            index = index[~kept]
        if len(numbers) == 2 and self._engine.team.size == 1:
            return numbers[1], found[1]
        index = np.concatenate(numbers)
        order = np.argsort(index, kind="stable")  # which merges runs that are already in order
        joined = (
            np.concatenate(columns) for columns in zip(*((p.x, p.element, p.ref) for p in found), strict=True)
        )
        return index[order], Places(*joined)[order]

    def _pick(self, index: Ints, luck: Floats) -> tuple[Ints, Ints]:
        """Takes each number to the rank that keeps its lot, and from there to the rank with that patch."""
        engine, lot = self._engine, (luck * self._rank_ends[-1]).astype(np.int64)
        if engine.team.size == 1:
            return index, self._numbers[self._lots.winners(lot)]
        route = engine.host_route(np.searchsorted(self._rank_ends, lot, "right"))
        index, lot = route.send(index), route.send(lot)
        winners = self._lots.winners(lot - self._rank_ends[engine.team.rank] + self._lots.total)
        route = engine.host_route(self._ranks[winners])
        return route.send(index), route.send(self._numbers[winners])


class _Lots:
    """Whole numbers from 0, dealt out in runs of the given lengths."""

    def __init__(self, lengths: Ints) -> None:
        self._ends, self.total = np.cumsum(lengths), int(lengths.sum())
        # A table of the winners of evenly spaced lots spares most a search (Chen and Asau's guide table).
        self._shift = (self.total // (GUIDES * len(lengths) + 1)).bit_length()
        self._guide = np.searchsorted(self._ends, np.arange(0, self.total, 1 << self._shift), "right")

    def winners(self, lots: Ints) -> Ints:
        found = self._guide[lots >> self._shift]
        further = np.flatnonzero(self._ends[found] <= lots)
        found[further] = np.searchsorted(self._ends, lots[further], "right")
        return found
