"""Writes a run's folder as its steps are taken, and takes a run up again. All is collective."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from particles.output import checkpoint, resuming
from particles.output.boundary import write_boundary
from particles.output.folder import RunFolder, for_older_paraview
from particles.output.frames import write_frame
from particles.output.inputs import Inputs
from particles.output.keepers import Journal, Keeper, Writer
from particles.output.paths import PathJournal
from particles.output.records import FATES, with_diameters
from particles.output.storage import CHUNK, Columns, in_chunks, write_table
from particles.output.summary import Position, RankCosts, describe_run, versions
from particles.tracking.ledger import Ledger
from particles.tracking.schedule import Schedule, Step
from particles.tracking.tracker import Tracker
from particles.tracking.views import View, take_ended
from solvers.errors import InputError
from solvers.files.atomic import alias

__all__ = ["Recorder", "versions"]

FATES_HELD = 1 << 17  # a rank, before they are written without waiting for a frame
SUMMARY_INTERVAL = 1.0  # seconds; rewriting it for each of many small frames would cost more than they do


class Recorder:
    """Call `begin`, and then `after` each step.

    A `live` run is a solver's. Its steps may be of any length, it ends only with `finish`, and it keeps
    every checkpoint.
    """

    def __init__(self, folder: RunFolder, tracker: Tracker, schedule: Schedule, live: bool = False) -> None:
        self.folder, self._tracker, self._schedule, self._live = folder, tracker, schedule, live
        self._team, self._output = tracker.team, tracker.config.output
        self.position = Position(schedule.start, schedule.start)
        self.extra: dict[str, Any] = {}  # the caller's plain data, which checkpoints keep
        self.on_fates: Callable[[Columns], None] | None = None  # gets this rank's, as they are written
        observers = tracker.observers
        if self._output.paths:
            with tracker.timers.apart("Setup"):
                observers.append(PathJournal(self._output.paths, tracker))
        self.keepers: list[Keeper] = [
            tracker.walls,
            *(each for each in observers if isinstance(each, Keeper)),
        ]
        self._writers = [each for each in observers if isinstance(each, Writer)]
        self._journals = [each for each in observers if isinstance(each, Journal)]
        self._inputs, self._costs = Inputs(tracker, schedule.start, live), RankCosts(tracker)
        self._tau_per_area = np.array([source.material.tau_per_area for source in tracker.sources])
        self._fates_written = self._next_sample = self._boundary_revision = 0
        self._summarised = -np.inf
        self._plan_checkpoint()

    def begin(self, resume: bool, at: float | None = None) -> None:
        """Starts the folder afresh, or with `resume` goes on from its checkpoint: a live run's at time `at`."""
        folder, tracker, team = self.folder, self._tracker, self._team
        if resume and self._live:
            self._restore(resuming.live_checkpoint(folder, team, at, self._schedule))
        elif resume and team.total(team.rank == 0 and folder.checkpoint.exists()):
            self._restore(folder.checkpoint)
        else:
            if resume and team.rank == 0 and folder.summary.exists():
                self._inputs.require_same_physics(folder.read_summary()["physics"])
            self._start()
        with self._writing():
            self._write_boundary()
        self.summarise("running")
        if team.rank == 0:
            folder.write_config(tracker.config.resolved())
            folder.cut_back(self.position.file_counts())
        team.traffic = self._costs.traffic

    def after(self, step: Step) -> None:
        position, tracker, schedule = self.position, self._tracker, self._schedule
        position.time = step.end if step.output is None else step.output
        position.anchor = step.anchor if step.output is None else step.output
        position.steps += 1
        if position.steps >= self._next_sample:
            position.sample_costs(tracker)
            self._next_sample = position.next_sample(0 if self._live else schedule.step_count())
        last = not self._live and schedule.reached(schedule.end, position.time)
        due = self._next_checkpoint is not None and schedule.reached(self._next_checkpoint, position.time)
        saving = last or due or tracker.stopping
        if step.output is None and not saving and not self._crowded():
            return
        with self._writing():
            if step.output is not None:
                self._write_frame(step.output, step.end)
            self._write_rows()
            if saving:
                self._write_checkpoint()
        if saving or self._summary_is_due():
            self.summarise("complete" if last else "stopped" if tracker.stopping else "running")

    def save(self, status: str = "running") -> None:
        """Writes a checkpoint now."""
        with self._writing():
            self._write_rows()
            self._write_checkpoint()
        self.summarise(status)

    def finish(self) -> None:
        """Ends a live run. Its checkpoint leaves out the closing frame, which an unbroken run would not have."""
        now = self.position.time
        with self._writing():
            self._write_rows()
            self._write_checkpoint()
            if not self._schedule.reached(now, self.position.times[-1]):
                self._write_frame(now, now)
        self.summarise("complete")

    def summarise(self, status: str) -> None:
        with self._writing():
            for writer in self._writers:
                writer.write(self.folder.path / f"{writer.name}.h5")
        with self._team.uncounted():
            summary = describe_run(self._tracker, self.position, self._inputs.physics, self._costs.gather())
        if self._team.rank == 0:
            self.folder.write_summary({"status": status, **summary})
        self._summarised = time.monotonic()

    @contextmanager
    def noting_failure(self) -> Iterator[None]:
        """Keeps the summary of a run that fails from saying that it is running. Not collective."""
        try:
            yield
        except Exception:
            if self._team.rank == 0:
                with suppress(OSError, InputError):
                    self.folder.write_summary(self.folder.read_summary() | {"status": "failed"})
            raise

    def _start(self) -> None:
        start = self._schedule.start
        for source in self._tracker.sources:
            source.require_some_inside()
        self._tracker.release(start)
        with self._tracker.timers("Sort"):  # the first frame and step sample the flow far faster in order
            self._tracker.sort()
        with self._writing():
            if self._team.rank == 0:
                self.folder.clear()
            self._write_frame(start, start)
            self._write_rows()

    def _restore(self, path: Path) -> None:
        tracker, schedule = self._tracker, self._schedule
        state = checkpoint.read_state(path)
        self._inputs.require_same(state)
        self.position = position = Position(**state["position"])
        if not self._live:
            resuming.require_within(schedule, position.time)
        if self._team.rank == 0:
            resuming.require_files(self.folder, position.file_counts())
        with tracker.timers.apart("Setup"):
            checkpoint.read_particles(path, tracker)
        for source, drawn in zip(tracker.sources, state["drawn"], strict=True):
            source.drawn = drawn
        tracker.integrator.past_dt = tuple(state["past_dt"])
        tracker.particle_steps, tracker.migrations = state["particle_steps"], state["migrations"]
        tracker.restore(Ledger(**state["ledger"]))
        checkpoint.restore_keepers(path, tracker.engine, state, self.keepers)
        if tracker.walls.name not in state.get("kept", {}):
            tracker.walls.catch_up(position.time)
        self._costs.restore(state["ranks"])
        self.extra.update(state.get("extra", {}))
        self._fates_written = self._ended()
        self._plan_checkpoint()
        if self._live:
            if self._team.rank == 0:
                resuming.go_back_to(self.folder, path, schedule.sign)
        elif schedule.reached(schedule.end, position.time) and not schedule.reached(
            schedule.end, position.times[-1]
        ):  # it was stopped at just the time that is now the end
            self._write_frame(schedule.end, position.time)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._team.uncounted(), self._tracker.timers.apart("Output"):
            yield

    def _write_checkpoint(self) -> None:
        tracker, folder = self._tracker, self.folder
        self._write_boundary()
        state = self._inputs.describe() | {
            "position": asdict(self.position),
            "ledger": asdict(tracker.ledger),
            "drawn": [source.drawn for source in tracker.sources],
            "past_dt": tracker.integrator.past_dt,
            "particle_steps": tracker.particle_steps,
            "migrations": tracker.migrations,
            "ranks": self._costs.gather(),
            "extra": self.extra,
        }
        path = self._placed(folder.checkpoint_at(self.position.time) if self._live else folder.checkpoint)
        checkpoint.write_checkpoint(path, tracker, state, self.keepers)
        if self._live and self._team.rank == 0:
            alias(path, folder.checkpoint)
        self._plan_checkpoint()

    def _write_boundary(self) -> None:
        """If there is none, or faces have opened since."""
        path, revision, first = self.folder.boundary, self._tracker.walls.revision, self._team.rank == 0
        if self._team.total(revision != self._boundary_revision or (first and not path.exists())):
            write_boundary(path, self._tracker)
        self._boundary_revision = revision
        if first:
            alias(path, for_older_paraview(path))

    def _write_frame(self, label: float, now: float) -> None:
        view, times = View(self._tracker, now, self._output.fields), self.position.times
        chunks = (with_diameters(chunk, self._tau_per_area) for chunk in view.chunks(CHUNK))
        path = self._placed(self.folder.numbered("frames", len(times)))
        write_frame(self._team, path, label, self._tracker.engine.mesh.dim, view.count, chunks)
        times.append(label)

    def _write_rows(self) -> None:
        """The fates and the journals' rows that are waiting. The first file of each is written even if empty."""
        position = self.position
        if self._ended() > self._fates_written or not position.fate_files:
            ended = take_ended(self._tracker)
            if self.on_fates:
                self.on_fates(ended)
            lists = {
                "fates": json.dumps(["", *FATES]),
                "tags": json.dumps(self._tracker.engine.mesh.tags.names),
            }
            self._write_table("fates", position.fate_files, with_diameters(ended, self._tau_per_area), lists)
            position.fate_files += 1
            self._fates_written = self._ended()
        for journal in self._journals:
            rows, number = journal.take_rows(), position.tables.get(journal.name, 0)
            if self._team.total(_length(rows)) or not number:
                self._write_table(journal.name, number, rows, {})
                position.tables[journal.name] = number + 1

    def _write_table(self, kind: str, number: int, rows: Columns, attributes: dict[str, str]) -> None:
        path = self._placed(self.folder.numbered(kind, number))
        write_table(
            self._team,
            path,
            kind,
            _length(rows),
            in_chunks(rows),
            lambda file, _: file.attrs.update(attributes),
        )

    def _placed(self, path: Path) -> Path:
        if self._team.rank == 0:
            path.parent.mkdir(exist_ok=True)
        return path

    def _plan_checkpoint(self) -> None:
        every = self._output.checkpoint_every
        due = self._schedule.next_multiple(every, self.position.time)
        self._next_checkpoint = due if every and not self._schedule.reached(due, self.position.time) else None

    def _summary_is_due(self) -> bool:
        with self._team.uncounted():
            return bool(self._team.total(time.monotonic() - self._summarised > SUMMARY_INTERVAL))

    def _crowded(self) -> bool:
        if self._journals and any(journal.crowded for journal in self._journals):
            return True
        return self._ended() - self._fates_written > FATES_HELD * self._team.size

    def _ended(self) -> int:
        return self._tracker.ledger.released - self._tracker.ledger.in_flight


def _length(rows: Columns) -> int:
    return len(next(iter(rows.values())))
