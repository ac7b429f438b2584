"""Reads a run's folder."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from particles.output.folder import RunFolder
from particles.output.frames import read_frame
from particles.output.records import Fates, Frame, make_fates, make_frame, with_origins
from particles.output.storage import Columns, reading
from particles.tracking.ledger import Ledger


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


def open_run(path: str | PathLike[str]) -> Run:
    """The run in a folder."""
    return Run(Path(path).expanduser().absolute())


def table_chunks(folder: RunFolder, kind: str, files: int, rows: int = 1 << 20) -> Iterator[Columns]:
    """The stored columns of fates or of a journal, a piece at a time. An empty file gives an empty piece."""
    for number in range(files):
        with reading(folder.numbered(kind, number), kind) as file:
            for first in range(0, max(1, *map(len, file.values())), rows):
                yield {name: dataset[first : first + rows] for name, dataset in file.items()}


def fate_chunks(folder: RunFolder, files: int, rows: int = 1 << 20) -> Iterator[Columns]:
    """At least one piece: a run's first file of fates exists even if it is empty."""
    return map(with_origins, table_chunks(folder, "fates", files, rows))


def _joined(chunks: Iterable[Columns]) -> Columns:
    """The columns that all have; a resume may have dropped some."""
    parts = list(chunks)
    names = [name for name in parts[0] if all(name in part for part in parts)]
    return {name: np.concatenate([part[name] for part in parts]) for name in names}


def _by_id(columns: Columns) -> Columns:
    order = np.argsort(columns["id"], kind="stable")
    return {name: column[order] for name, column in columns.items()}
