"""Decides what a run writes as its steps are taken, and takes a run up again. All is collective."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from particles.output import checkpoint, resuming
from particles.output.folder import RunFolder
from particles.output.inputs import Inputs
from particles.output.keepers import Journal, Keeper, Writer
from particles.output.paths import PathJournal
from particles.output.scribe import Scribe
from particles.output.storage import Columns
from particles.output.summary import Position, RankCosts, describe_run
from particles.tracking.schedule import Schedule, Step
from particles.tracking.tracker import Tracker
from solvers.errors import InputError
from solvers.files.atomic import alias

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
        self._scribe = Scribe(folder, tracker, self._journals, self.position)
        self._next_sample = 0
        self._summarised = -math.inf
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
            self._scribe.write_boundary()
        self.summarise("running")
        if team.rank == 0:
            folder.write_config(tracker.config.resolved())
            folder.cut_back(self.position.file_counts())
        team.traffic = self._costs.traffic

    def checkpoint_due(self, time: float) -> bool:
        return self._next_checkpoint is not None and self._schedule.reached(self._next_checkpoint, time)

    def after(self, step: Step, count: int = 1) -> None:
        """`step` is the last of `count`, of which the others had no output or checkpoint."""
        position, tracker, schedule = self.position, self._tracker, self._schedule
        position.time = step.end if step.output is None else step.output
        position.anchor = step.anchor if step.output is None else step.output
        position.steps += count
        if position.steps >= self._next_sample:
            position.sample_costs(tracker)
            self._next_sample = position.next_sample(0 if self._live else schedule.step_count())
        last = not self._live and schedule.reached(schedule.end, position.time)
        saving = last or self.checkpoint_due(position.time) or tracker.stopping
        if step.output is None and not saving and not self._scribe.is_crowded():
            return
        with self._writing():
            if step.output is not None:
                self._scribe.write_frame(step.output, step.end)
            self._scribe.write_rows(self.on_fates)
            if saving:
                self._write_checkpoint()
        if saving or self._summary_is_due():
            self.summarise("complete" if last else "stopped" if tracker.stopping else "running")

    def save(self, status: str = "running") -> None:
        """Writes a checkpoint now."""
        with self._writing():
            self._scribe.write_rows(self.on_fates)
            self._write_checkpoint()
        self.summarise(status)

    def finish(self) -> None:
        """Ends a live run. Its checkpoint leaves out the closing frame, which an unbroken run would not have."""
        now = self.position.time
        with self._writing():
            self._scribe.write_rows(self.on_fates)
            self._write_checkpoint()
            if not self._schedule.reached(now, self.position.times[-1]):
                self._scribe.write_frame(now, now)
        self.summarise("complete")

    def summarise(self, status: str) -> None:
        with self._writing():
            for writer in self._writers:
                writer.write(self.folder.path / f"{writer.name}.h5")
        with self._team.uncounted():
            summary = describe_run(self._tracker, self.position, self._inputs.physics, self._costs.gather())
        if self._team.rank == 0:
            self.folder.write_summary({"status": status, "live": self._live, **summary})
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
        with self._tracker.timers.apart("Release"):  # the flow is sampled far faster at sorted particles
            self._tracker.sort()
        with self._writing():
            if self._team.rank == 0:
                self.folder.clear()
            self._scribe.write_frame(start, start)
            self._scribe.write_rows(self.on_fates)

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
            checkpoint.restore(path, tracker, state, self.keepers)
        if tracker.walls.name not in state.get("kept", {}):
            tracker.walls.catch_up(position.time)
        self._costs.restore(state["ranks"])
        self.extra.update(state.get("extra", {}))
        self._scribe = Scribe(self.folder, tracker, self._journals, position)
        self._plan_checkpoint()
        if self._live:
            if self._team.rank == 0:
                resuming.go_back_to(self.folder, path, schedule.sign)
        elif schedule.reached(schedule.end, position.time) and not schedule.reached(
            schedule.end, position.times[-1]
        ):  # it was stopped at just the time that is now the end
            self._scribe.write_frame(schedule.end, position.time)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._team.uncounted(), self._tracker.timers.apart("Output"):
            yield

    def _write_checkpoint(self) -> None:
        tracker, folder = self._tracker, self.folder
        self._scribe.write_boundary()
        state = self._inputs.describe() | {
            "position": asdict(self.position),
            "ranks": self._costs.gather(),
            "extra": self.extra,
        }
        path = folder.checkpoint_at(self.position.time) if self._live else folder.checkpoint
        if self._team.rank == 0:
            path.parent.mkdir(exist_ok=True)
        checkpoint.write_checkpoint(path, tracker, state, self.keepers)
        if self._live and self._team.rank == 0:
            alias(path, folder.checkpoint)
        self._plan_checkpoint()

    def _plan_checkpoint(self) -> None:
        schedule, every, now = self._schedule, self._output.checkpoint_every, self.position.time
        if self._live and every:  # a solver may go on past the config's end
            schedule = replace(schedule, end=now + 2 * schedule.sign * max(every, schedule.dt))
        self._next_checkpoint = schedule.next_multiple(every, now) if every else None

    def _summary_is_due(self) -> bool:
        with self._team.uncounted():
            return bool(self._team.total(time.monotonic() - self._summarised > SUMMARY_INTERVAL))
