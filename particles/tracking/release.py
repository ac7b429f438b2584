"""When particles start, and the ids that they get."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from particles.findpts.engine import Engine
from particles.schema import Config
from particles.tracking.cloud import Cloud, Rows
from particles.tracking.fluid import Fluid
from particles.tracking.materials import Material
from particles.tracking.randomness import Stream
from particles.tracking.scatter import Places
from particles.tracking.schedule import Schedule
from particles.tracking.seeds import Seeder, Site, make_seeder
from solvers.arrays import Bools, Floats, Ints
from solvers.errors import InputError

BATCH = 1 << 15  # seeds a rank, drawn and found at a time
SURVEY = 1 << 22  # particles whose response times are looked at before the run; kernels check the rest


@dataclass(frozen=True)
class _Batch:
    """Seeds up to the number `stop`, waiting on the device of the rank that has their elements."""

    stop: int
    numbers: Ints  # ascending
    rows: Rows
    outside: Ints  # ascending numbers of the seeds that missed the mesh,
    overlapping: Ints  # and of those too near a wall to fit


class Source:
    """One group. Its particles are numbered from 0, and all of their properties follow from that number.

    A particle enters at the first step that starts at or after its release time. Methods are collective.
    """

    def __init__(self, number: int, config: Config, engine: Engine, fluid: Fluid, schedule: Schedule) -> None:
        self.number, self._engine, self._schedule = number, engine, schedule
        self.group = group = config.particles[number]
        key, dim = f"particles.{number}", engine.mesh.dim
        stream = Stream((config.random_seed, number))
        self.material = Material(group, config, dim, stream.branch(0))
        self._velocity = None if group.velocity == "fluid" else np.array(group.velocity[:dim])
        self.start = schedule.start if group.release.start is None else group.release.start
        if not schedule.reached(schedule.start, self.start):
            raise InputError(
                f"{key}.release.start = {self.start:g} is before the run starts, at {schedule.start:g}"
            )
        if group.release.end is not None and schedule.reached(group.release.end, self.start):
            raise InputError(f"{key}.release.end = {group.release.end:g} is not after the release starts")
        site = Site(engine, fluid, stream.branch(1), f"{key}.seed", self._only_time(fluid), schedule.sign)
        self.seeder = make_seeder(group.seed, site)
        self.first_id, self.id_stride = 0, 1
        self.drawn = 0  # numbers used so far
        self.total = self.due(schedule.end)
        # Set by whoever knows the walls: which of these elements' points are nearer to one than their reaches.
        self.overlaps: Callable[[Ints, Floats, Floats], Bools] | None = None
        self.overlapping = 0  # seeds of this rank that were not released for that reason
        self._warned = False  # that seeds are waiting
        self._batch: _Batch | None = None

    def due(self, time: float) -> int:
        """How many seeds have been released by this time. Not collective."""
        schedule, release = self._schedule, self.group.release
        if schedule.sign * (time - schedule.end) > 0:  # a live solver may step past the end
            time = schedule.end
        if not schedule.reached(self.start, time):
            return 0
        if release.rate is None:
            return self.seeder.count or 0
        # Number k is due half an interval into its turn, so a duration T releases rate * T of them.
        spans = [abs(time - self.start), *([] if release.end is None else [abs(release.end - self.start)])]
        return min(math.floor(release.rate * (min(spans) + schedule.close) + 0.5), 2**62)

    def shortest_response(self) -> float:
        team = self._engine.team
        block = team.block(min(self.total, SURVEY) if self.material.varies else 1)
        chunks = (np.arange(first, min(first + BATCH, block.stop)) for first in block[::BATCH])
        shortest = min((self.material.response_times(chunk).min() for chunk in chunks), default=np.inf)
        return float(team.reduce(shortest, "min"))

    def require_some_inside(self) -> None:
        """Draws until a seed is in the mesh, and keeps the first batch for `release`."""
        first = 0
        while isinstance(self.seeder, Seeder) and first < min(self.total, self.seeder.count or SURVEY):
            batch = self._draw(self.seeder, first, self.total)
            self._batch, first = self._batch or batch, batch.stop
            if self._engine.team.total(len(batch.numbers)):
                return
        if self._batch and self._engine.team.total(len(self._batch.overlapping)):
            raise InputError(
                f"all {first:,} seeds of group {self.group.name!r} overlap a wall or are outside the mesh; "
                "shrink its `contact`, or move them"
            )
        if first:
            lower, upper = (", ".join(f"{x:.6g}" for x in corner) for corner in self._engine.bounds)
            raise InputError(
                f"all {first:,} seeds of group {self.group.name!r} are outside the mesh, which lies within "
                f"({lower}) to ({upper})"
            )

    def warning(self) -> str | None:
        """Of the seeds that will not be released, in the batch that `require_some_inside` has kept."""
        if self._batch is None:
            return None
        counts = self._engine.team.reduce([len(self._batch.outside), len(self._batch.overlapping)])
        seeds = f"the {'first ' * (self._batch.stop < self.total)}{self._batch.stop:,} seeds"
        return (
            "; ".join(
                f"{count:,} of {seeds} of group {self.group.name!r} {fault} and will not be released"
                for count, fault in zip(counts, ("are outside the mesh", "overlap a wall"), strict=True)
                if count
            )
            or None
        )

    def release(self, cloud: Cloud, due: int, time: float) -> tuple[int, int]:
        """Adds the seeds up to number `due`. Returns how many this rank added, and how many it found outside."""
        # Seeds are drawn ahead of their time, unless the flow until then would change them.
        seeder, ahead = (
            (self.seeder, self.total) if isinstance(self.seeder, Seeder) else (self.seeder.at(time), due)
        )
        if seeder is None:
            self._warn_of_waiting(time)
            return 0, 0
        added = outside = 0
        cloud.reserve(cloud.count + (due - self.drawn) // self._engine.team.size)
        while self.drawn < due:
            if self._batch is None:
                self._batch = self._draw(seeder, self.drawn, ahead)
            batch, stop = self._batch, min(due, self._batch.stop)
            first, last = (int(row) for row in np.searchsorted(batch.numbers, (self.drawn, stop)))
            if last > first:
                rows = {name: column[first:last] for name, column in batch.rows.items()}
                cloud.release(last - first, rows, self.number, time)
            added += last - first
            outside += _count_between(batch.outside, self.drawn, stop)
            self.overlapping += _count_between(batch.overlapping, self.drawn, stop)
            self.drawn, self._batch = stop, batch if stop < batch.stop else None
        return added, outside

    def _only_time(self, fluid: Fluid) -> float | None:
        """A time at which the flow is as each of the group's releases will find it, if one is known."""
        in_run = self._schedule.reached(self.start, self._schedule.end)
        if fluid.steady:
            return self.start if in_run else self._schedule.start
        return self.start if in_run and self.group.release.rate is None and not self._schedule.live else None

    def _warn_of_waiting(self, time: float) -> None:
        if not self._warned and self._engine.team.rank == 0:
            warnings.warn(
                f"no fluid enters through the inlet of group {self.group.name!r} at t = {time:g}; "
                "its seeds wait until some does",
                stacklevel=2,
            )
        self._warned = True

    def _draw(self, seeder: Seeder, first: int, limit: int) -> _Batch:
        engine, team = self._engine, self._engine.team
        stop = min(limit, first + BATCH * team.size)
        block = team.block(stop - first)
        numbers, places = seeder.draw(first + np.arange(block.start, block.stop))
        outside = overlapping = numbers[:0]
        if not isinstance(places, Places):
            numbers, places, outside = _find(engine, numbers, places)
        if self.overlaps:
            sunk = self.overlaps(places.element, places.x, self.material.reaches(numbers))
            overlapping, numbers, places = numbers[sunk], numbers[~sunk], places[np.flatnonzero(~sunk)]
        rows = {"x": places.x, "ref": places.ref, "element": places.element}
        rows["id"] = self.first_id + self.id_stride * numbers
        rows["tau"] = self.material.response_times(numbers)
        rows["diameter"] = self.material.diameters(numbers)
        if self._velocity is not None:
            rows["v"] = np.tile(self._velocity, (len(numbers), 1))
        uploaded = {name: engine.backend.upload(column) for name, column in rows.items()}
        return _Batch(stop, numbers, uploaded, outside, overlapping)


def _count_between(numbers: Ints, first: int, stop: int) -> int:
    return int(np.searchsorted(numbers, stop) - np.searchsorted(numbers, first))


def _find(engine: Engine, numbers: Ints, points: Floats) -> tuple[Ints, Places, Ints]:
    """Takes seeds to the ranks with their elements: the numbers and places of those inside, and the others."""
    found = engine.find_on_host(points)
    route = engine.host_route(np.where(found.rank < 0, engine.team.rank, found.rank))
    numbers, points, element, ref, distance = map(
        route.send, (numbers, points, found.element, found.ref, found.distance)
    )
    inside = distance <= np.append(engine.geometry.elements["crack"], 0)[element]
    kept = np.flatnonzero(inside)[np.argsort(numbers[inside])]
    # One that is outside by the file's rounding goes onto the wall, or its first path would lead out.
    scale = abs(points[kept]).max(axis=1, initial=0) + engine.geometry.elements["size"][element[kept]]
    off = kept[distance[kept] > 1e-14 * scale]
    points[off] = engine.geometry.evaluate(element[off], ref[off])[0]
    return numbers[kept], Places(points, element, ref)[kept], np.sort(numbers[~inside])


def make_sources(config: Config, engine: Engine, fluid: Fluid, schedule: Schedule) -> list[Source]:
    """Groups that are released once take the first ids, in order. Steady groups take turns at the rest,
    so that no id depends on when the run ends."""
    sources = [Source(number, config, engine, fluid, schedule) for number in range(len(config.particles))]
    steady = [source for source in sources if source.group.release.rate is not None]
    used = 0
    for source in sources:
        if source not in steady:
            source.first_id, used = used, used + (source.seeder.count or 0)
    for turn, source in enumerate(steady):
        source.first_id, source.id_stride = used + turn, len(steady)
    return sources
