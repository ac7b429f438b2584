"""What the plots need from a run's frames and fates, gathered a piece at a time."""

from collections.abc import Iterable, Iterator
from itertools import count
from typing import Any

import numpy as np

from particles.output.folder import RunFolder
from particles.output.frames import read_frame
from particles.output.records import FATES
from particles.output.results import fate_chunks
from particles.output.storage import Columns
from solvers.arrays import Floats, Ints

ROWS = 1 << 16  # held at a time
PATHS = 32  # shared among the groups; a lone group gets half
STUCK, ESCAPED, LOST = (1 + FATES.index(fate) for fate in ("stuck", "escaped", "lost"))


def lots(ids: Ints) -> np.ndarray:
    """A distinct, evenly spread number for each id. The least few pick the same particles in every frame."""
    mixed = ids.astype(np.uint64) + np.uint64(1)
    for _ in range(3):
        mixed *= np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(32)
    return mixed


def joined(parts: list[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def chosen(columns: Columns, rows: np.ndarray) -> Columns:
    return {name: column[rows] for name, column in columns.items()}


def fair_sample(chunks: Iterable[Columns], size: int, by_group: bool = False) -> Columns:
    """The rows with the least lots, of all or of each group, in order of lot. It needs one chunk or more."""
    kept: list[Columns] = []
    for chunk in chunks:
        pool = joined([*kept, chunk])
        order = np.argsort(lots(pool["id"]))
        pools = pool["group"][order] if by_group else np.zeros(len(order), int)
        together = np.argsort(pools, kind="stable")
        place = np.arange(len(order)) - np.searchsorted(pools[together], pools[together])
        kept = [chosen(pool, order[np.sort(together[place < size])])]
    return kept[0]


def look_up(chunks: Iterable[Columns], ids: Ints, name: str) -> Floats:
    """A column's values for these ids, and NaN for any that is absent. It needs one chunk or more."""
    order, values = np.argsort(ids), None
    ascending = np.append(ids[order], np.iinfo(np.int64).max)
    for chunk in chunks:
        if values is None:
            values = np.full((len(ids), *chunk[name].shape[1:]), np.nan)
        place = np.searchsorted(ascending, chunk["id"])
        wanted = ascending[place] == chunk["id"]
        values[order[place[wanted]]] = chunk[name][wanted]
    assert values is not None
    return values


def only(columns: Columns, *names: str) -> Columns:
    return {name: columns[name] for name in names}


def frame_chunks(folder: RunFolder, number: int) -> Iterator[Columns]:
    """At least one piece, which may be empty."""
    for first in count(0, ROWS):
        chunk = read_frame(folder.numbered("frames", number), slice(first, first + ROWS))
        yield chunk
        if len(chunk["id"]) < ROWS:
            return


class Extent:
    """The box around the points seen so far."""

    def __init__(self, dim: int) -> None:
        self.lower, self.upper = np.full(dim, np.inf), np.full(dim, -np.inf)

    @classmethod
    def of(cls, points: Iterable[Floats], dim: int) -> "Extent":
        extent = cls(dim)
        for some in points:
            extent.add(some)
        return extent

    @property
    def sides(self) -> Floats:
        return self.upper - self.lower

    def add(self, points: Floats) -> None:
        for axis, values in enumerate(points.T):
            self.lower[axis] = np.fmin.reduce(values, initial=self.lower[axis])
            self.upper[axis] = np.fmax.reduce(values, initial=self.upper[axis])


class Survey:
    """One pass over a run. Nothing that it keeps grows with the number of particles."""

    def __init__(self, folder: RunFolder, summary: dict[str, Any]) -> None:
        self._folder, self._fate_files = folder, summary["fate_files"]
        self.times = np.array(summary["times"], float)
        self.groups: list[str] = summary["groups"]
        self.unwrapped = "displacement" in summary["physics"]["output"]["fields"]
        frames, groups, dim = len(self.times), len(self.groups), summary["mesh"]["dim"]
        self.in_flight = np.zeros((frames, groups), np.int64)
        self._mean = np.zeros((frames, groups, dim))
        self._squares = np.zeros((frames, groups, dim))  # about the mean
        # Since the frame before; then, since the last.
        self.ended = np.zeros((frames + 1, len(FATES)), np.int64)
        self.totals = np.zeros((len(summary["tags"]), len(FATES), groups), np.int64)
        self.flown = Extent(dim)
        self._followed = [np.zeros(0, np.uint64)] * groups  # the least lots of each group
        self._sightings: list[Columns] = []
        for number in range(frames):
            for chunk in self.frame(number):
                self._add_frame(number, chunk)
        forward = summary["time"] >= self.times[0]
        for chunk in self.fates():
            self._add_fates(chunk, 1 if forward else -1)

    def frame(self, number: int) -> Iterator[Columns]:
        return frame_chunks(self._folder, number % len(self.times))

    def fates(self, fate: int | None = None, tag: int | None = None) -> Iterator[Columns]:
        """All, or those with this fate and tag. At least one piece, which may be empty."""
        for chunk in fate_chunks(self._folder, self._fate_files, ROWS):
            if fate is not None:
                chunk = chosen(chunk, chunk["fate"] == fate)
            yield chunk if tag is None else chosen(chunk, chunk["tag"] == tag)

    def typical_frame(self) -> int | None:
        """The last that is at least half as full as any after the first, since stragglers say little."""
        present = self.in_flight.sum(axis=1)
        if not present[1:].any():
            return 0 if present[0] else None
        return int(np.flatnonzero(2 * present >= present[1:].max())[-1])

    def variance(self) -> Floats:
        """[frame][group][axis], of the displacement if `unwrapped`, else of the position; or NaN."""
        return self._squares / np.where(self.in_flight, self.in_flight, np.nan)[..., None]

    def paths(self) -> list[Columns]:
        """For a few particles of each group: time, x, v and displacement in each frame and at the end."""
        rows = joined(self._sightings)
        rows = chosen(rows, np.isin(rows["lot"], np.concatenate(self._followed)))
        return [chosen(rows, rows["lot"] == lot) for lot in np.unique(rows["lot"])]

    def _add_frame(self, number: int, chunk: Columns) -> None:
        self.flown.add(chunk["x"])
        lot, wanted = lots(chunk["id"]), max(1, PATHS // max(2, len(self.groups)))
        followed = np.zeros(len(lot), bool)
        for group in np.flatnonzero(np.bincount(chunk["group"])).tolist():
            rows = np.flatnonzero(chunk["group"] == group)
            self._add_moments(number, group, chunk["displacement" if self.unwrapped else "x"][rows])
            # A particle that is among the least at the end was among them whenever it was seen.
            least = np.partition(lot[rows], min(wanted, len(rows)) - 1)[:wanted]
            self._followed[group] = np.union1d(self._followed[group], least)[:wanted]
            followed[rows] = lot[rows] <= self._followed[group][-1]
        self._sight(chosen(chunk, followed) | {"time": np.full(followed.sum(), self.times[number])})

    def _add_moments(self, number: int, group: int, values: Floats) -> None:
        """Merges variances about their own means, which keeps the digits of a cloud far from the origin."""
        before, new = self.in_flight[number, group], len(values)
        shift = values.mean(axis=0) - self._mean[number, group]
        self._squares[number, group] += new * (values.var(axis=0) + shift**2 * before / (before + new))
        self._mean[number, group] += shift * new / (before + new)
        self.in_flight[number, group] += new

    def _add_fates(self, chunk: Columns, sign: int) -> None:
        fate = chunk["fate"] - 1
        np.add.at(self.totals, (chunk["tag"], fate, chunk["group"]), 1)
        np.add.at(self.ended, (np.searchsorted(sign * self.times, sign * chunk["time"]), fate), 1)
        sound = np.isfinite(chunk["x"]).all(axis=1) & (chunk["fate"] != LOST)
        self.flown.add(chunk["x"][sound])
        self._sight(chosen(chunk, sound & np.isin(lots(chunk["id"]), np.concatenate(self._followed))))

    def _sight(self, rows: Columns) -> None:
        kept = {name: rows[name] for name in ("id", "group", "time", "x", "v")}
        displacement = rows.get("displacement", np.full_like(rows["x"], np.nan))
        self._sightings.append(kept | {"lot": lots(rows["id"]), "displacement": displacement})
