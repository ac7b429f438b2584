"""Reads a run's folder."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from particles.output.folder import RunFolder
from particles.output.frames import read_frame
from particles.output.records import (
    Fates,
    Frame,
    Trajectory,
    make_fates,
    make_frame,
    make_trajectory,
    with_origins,
)
from particles.output.storage import Columns, reading
from particles.statistics.results import Crossings, Statistic, read_statistics, split_crossings
from particles.tracking.ledger import Ledger

ROWS = 1 << 20  # read at a time


class Run:
    """A finished run, or as much as a stopped or running one had recorded when it was opened."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._folder = RunFolder(path)
        self._summary: dict[str, Any] = self._folder.read_summary()
        self.complete: bool = self._summary["status"] == "complete"
        self.times = np.array(self._summary["times"], float)
        self.groups: list[str] = self._summary["groups"]
        self.ledger = Ledger(**self._summary["ledger"])
        self.timings: dict[str, float] = self._summary["timings"]  # seconds, on the slowest rank

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r}: {len(self.times)} frames, {self.ledger})"

    def frame(self, number: int) -> Frame:
        """The particles in flight at `times[number]`; a negative number counts from the end."""
        if not -len(self.times) <= number < len(self.times):
            raise IndexError(f"{self.path} has {len(self.times)} frames, so there is no frame {number}")
        columns = read_frame(self._folder.numbered("frames", number % len(self.times)))
        return make_frame(float(self.times[number]), _by_id(columns))

    @cached_property
    def fates(self) -> Fates:
        """Every particle that has ended."""
        joined = _joined(fate_chunks(self._folder, self._summary["fate_files"]))
        return make_fates(_by_id(joined), self._summary["tags"])

    @cached_property
    def statistics(self) -> dict[str, Statistic]:
        """What the config's `statistics` have gathered, by name."""
        return read_statistics(self._folder.statistics)

    @cached_property
    def crossings(self) -> dict[str, Crossings]:
        """Each crossing of the surfaces that `statistics` record, by name."""
        names = {number: each.name for number, each in enumerate(self.statistics.values()) if each.recorded}
        chunks = list(self._table("crossings"))
        return split_crossings(names, _joined(chunks)) if names and chunks else {}

    @cached_property
    def paths(self) -> dict[int, Trajectory]:
        """By id, the particles of `output.paths` at every step."""
        steps = list(self._table("paths"))
        if not steps:
            return {}
        ids = np.unique(np.concatenate([chunk["id"] for chunk in steps]))
        rows = _joined([*steps, *(_chosen(chunk, np.isin(chunk["id"], ids)) for chunk in self._last_seen())])
        sign = 1 if self._summary["time"] >= self.times[0] else -1
        rows = _chosen(rows, np.lexsort((sign * rows["time"], rows["id"])))
        # A step may start just where a particle ends, or where the last frame has it. The later row is kept.
        repeated = (np.diff(rows["id"]) == 0) & (np.diff(rows["time"]) == 0)
        rows = _chosen(rows, ~np.append(repeated, False)[: len(rows["id"])])
        bounds = np.append(np.searchsorted(rows["id"], ids), len(rows["id"]))
        each = (make_trajectory(_chosen(rows, slice(*pair))) for pair in pairwise(bounds))
        return {path.id: path for path in each}

    def _table(self, kind: str) -> Iterator[Columns]:
        return table_chunks(self._folder, kind, self._summary.get("tables", {}).get(kind, 0))

    def _last_seen(self) -> Iterator[Columns]:
        """The fates, and the last frame if it is where the run stands."""
        yield from fate_chunks(self._folder, self._summary["fate_files"])
        if self.times[-1] == self._summary["time"]:
            for first in range(0, self.ledger.in_flight, ROWS):
                rows = read_frame(
                    self._folder.numbered("frames", len(self.times) - 1), slice(first, first + ROWS)
                )
                yield rows | {"time": np.full(len(rows["id"]), self.times[-1])}


def open_run(path: str | PathLike[str]) -> Run:
    """The run in a folder."""
    return Run(Path(path).expanduser().absolute())


def table_chunks(folder: RunFolder, kind: str, files: int, rows: int = ROWS) -> Iterator[Columns]:
    """The stored columns of fates or of a journal, a piece at a time. An empty file gives an empty piece."""
    for number in range(files):
        with reading(folder.numbered(kind, number), kind) as file:
            for first in range(0, max(1, *map(len, file.values())), rows):
                yield {name: dataset[first : first + rows] for name, dataset in file.items()}


def fate_chunks(folder: RunFolder, files: int, rows: int = ROWS) -> Iterator[Columns]:
    """At least one piece: a run's first file of fates exists even if it is empty."""
    return map(with_origins, table_chunks(folder, "fates", files, rows))


def _joined(chunks: Iterable[Columns]) -> Columns:
    """The columns that all have; a resume may have dropped some."""
    parts = list(chunks)
    names = [name for name in parts[0] if all(name in part for part in parts)]
    return {name: np.concatenate([part[name] for part in parts]) for name in names}


def _by_id(columns: Columns) -> Columns:
    return _chosen(columns, np.argsort(columns["id"], kind="stable"))


def _chosen(columns: Columns, rows: np.ndarray | slice) -> Columns:
    return {name: column[rows] for name, column in columns.items()}
