"""Adds frames, fates, journals' rows and the boundary to a run's folder, when the recorder says so."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path

import h5py
import numpy as np

from particles.output.boundary import write_boundary
from particles.output.folder import RunFolder, for_older_paraview
from particles.output.frames import write_frame
from particles.output.keepers import Journal
from particles.output.records import FATES, with_diameters
from particles.output.storage import CHUNK, Columns, in_chunks, write_table
from particles.output.summary import Position
from particles.tracking.tracker import Tracker
from particles.tracking.views import View, take_ended
from solvers.files.atomic import alias

FATES_HELD = 1 << 17  # a rank, before they are written without waiting for a frame


class Scribe:
    """Goes on from `position`, where it counts its files. The tracker must be there. Writing is collective."""

    def __init__(
        self, folder: RunFolder, tracker: Tracker, journals: Sequence[Journal], position: Position
    ) -> None:
        self._folder, self._tracker, self._journals, self._position = folder, tracker, journals, position
        self._team, self._mesh = tracker.team, tracker.engine.mesh
        self._tau_per_area = np.array([source.material.tau_per_area for source in tracker.sources])
        self._fates_written = self._ended()
        self._boundary_revision = 0

    def is_crowded(self) -> bool:
        """Whether so many rows are waiting that they should be written now. The same on all ranks."""
        if self._journals and any(journal.crowded for journal in self._journals):
            return True
        return self._ended() - self._fates_written > FATES_HELD * self._team.size

    def write_frame(self, label: float, now: float) -> None:
        """`label` is the time as the user would write it, and `now` as the steps have added it up."""
        view = View(self._tracker, now, self._tracker.config.output.fields)
        chunks = (with_diameters(chunk, self._tau_per_area) for chunk in view.chunks(CHUNK))
        path = self._place("frames", len(self._position.times))
        write_frame(self._team, path, label, self._mesh.dim, view.count, chunks)
        self._position.times.append(label)

    def write_rows(self, on_fates: Callable[[Columns], None] | None) -> None:
        """The fates and the journals' rows that are waiting. The first file of each is written even if empty."""
        position = self._position
        if self._ended() > self._fates_written or not position.fate_files:
            ended = take_ended(self._tracker)
            if on_fates:
                on_fates(ended)
            lists = {"fates": json.dumps(["", *FATES]), "tags": json.dumps(self._mesh.tags.names)}
            self._write_table("fates", position.fate_files, with_diameters(ended, self._tau_per_area), lists)
            position.fate_files += 1
            self._fates_written = self._ended()
        for journal in self._journals:
            rows, number = journal.take_rows(), position.tables.get(journal.name, 0)
            if self._team.total(_length(rows)) or not number:
                self._write_table(journal.name, number, rows, {})
                position.tables[journal.name] = number + 1

    def write_boundary(self) -> None:
        """If there is none, or faces have opened since."""
        path, revision, first = self._folder.boundary, self._tracker.walls.revision, self._team.rank == 0
        if self._team.total(revision != self._boundary_revision or (first and not path.exists())):
            write_boundary(path, self._tracker)
        self._boundary_revision = revision
        if first:
            alias(path, for_older_paraview(path))

    def _write_table(self, kind: str, number: int, rows: Columns, attributes: dict[str, str]) -> None:
        def prepare(file: h5py.File, _: int) -> None:
            file.attrs.update(attributes)

        write_table(self._team, self._place(kind, number), kind, _length(rows), in_chunks(rows), prepare)

    def _place(self, kind: str, number: int) -> Path:
        path = self._folder.numbered(kind, number)
        if self._team.rank == 0:
            path.parent.mkdir(exist_ok=True)
        return path

    def _ended(self) -> int:
        return self._tracker.ledger.released - self._tracker.ledger.in_flight


def _length(rows: Columns) -> int:
    return len(next(iter(rows.values())))
