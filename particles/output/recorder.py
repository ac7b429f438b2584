"""Writes a run's frames, fates, checkpoints and summary, and takes a run up again. All is collective."""

import json
import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from importlib import metadata

import h5py
import numpy as np

from particles.output import checkpoint, inputs
from particles.output.folder import RunFolder
from particles.output.frames import write_frame
from particles.output.records import FATES, with_diameters
from particles.output.storage import CHUNK, in_chunks, write_table
from particles.parallel.team import Traffic
from particles.tracking.ledger import Ledger
from particles.tracking.schedule import Schedule, Step
from particles.tracking.tracker import Tracker
from particles.tracking.views import View, take_ended
from solvers.errors import InputError
from solvers.flows.stored import StoredFlow

FATES_HELD = 1 << 17  # a rank, before they are written without waiting for a frame
SUMMARY_INTERVAL = 1.0  # seconds; rewriting it for each of many small frames would cost more than they do
COST_SAMPLES = 200
SAMPLED = ("FluidSolve", "Interpolate", "ParticleRHS", "Integrate", "Find", "ParticleBC", "Migrate")


@dataclass
class Position:
    """How far a run has got."""

    time: float
    anchor: float  # see Step
    steps: int = 0
    times: list[float] = field(default_factory=list)  # of the frames
    fate_files: int = 0
    costs: list[list[float]] = field(default_factory=list)  # time, particle-steps, rank 0's SAMPLED seconds


class Recorder:
    def __init__(self, folder: RunFolder, tracker: Tracker, schedule: Schedule) -> None:
        self.folder, self._tracker, self._schedule = folder, tracker, schedule
        self._team, self._output = tracker.team, tracker.config.output
        self.position = Position(schedule.start, schedule.start)
        self._tau_per_area = np.array([source.material.tau_per_area for source in tracker.sources])
        self._fates_written = 0
        self._summarised = -np.inf
        self._sample_every = max(1, schedule.step_count() // COST_SAMPLES)
        self._next_checkpoint = schedule.next_multiple(self._output.checkpoint_every, schedule.start)
        self._traffic = Traffic()  # of the steps alone
        self._earlier: dict[str, float] = {}  # this rank's figures in the checkpoint that was resumed
        self._physics = inputs.describe_physics(tracker, schedule.start)
        flow = tracker.fluid.flow
        self._marks = inputs.FlowMarks(flow, tracker.engine) if isinstance(flow, StoredFlow) else None

    def begin(self, resume: bool) -> None:
        """Starts the folder afresh, or with `resume` goes on from its checkpoint if it has one."""
        folder, tracker, team = self.folder, self._tracker, self._team
        if resume and team.total(team.rank == 0 and folder.checkpoint.exists()):
            self._restore()
        else:
            if resume and team.rank == 0 and folder.summary.exists():
                inputs.require_same_physics(folder.read_summary()["physics"], self._physics, tracker.config)
            for source in tracker.sources:
                source.require_some_inside()
            tracker.release(self._schedule.start)
            with tracker.timers.apart("Output"):
                if team.rank == 0:
                    folder.clear()
                self._write_frame(self._schedule.start, self._schedule.start)
        with tracker.timers.apart("Output"):
            self.summarise("running")
            if team.rank == 0:
                folder.write_config(tracker.config.resolved())
                kept = (folder.checkpoint, folder.summary, folder.series, folder.config)
                folder.clear(len(self.position.times), self.position.fate_files, kept)
        team.traffic = self._traffic

    def after(self, step: Step) -> None:
        position, tracker, schedule = self.position, self._tracker, self._schedule
        position.time = step.end if step.output is None else step.output
        position.anchor = step.anchor if step.output is None else step.output
        position.steps += 1
        if position.steps % self._sample_every == 0:
            seconds = tracker.timers.seconds()
            position.costs.append([position.time, tracker.particle_steps, *(seconds[row] for row in SAMPLED)])
        last = schedule.reached(schedule.end, position.time)
        saving = last or tracker.stopping or schedule.reached(self._next_checkpoint, position.time)
        crowded = self._ended() - self._fates_written > FATES_HELD * self._team.size
        if step.output is None and not saving and not crowded:
            return
        with self._team.uncounted():
            with tracker.timers.apart("Output"):
                if step.output is not None:
                    self._write_frame(step.output, step.end)
                self._write_fates()
                if saving:
                    self.save()
            self.summarise(
                "complete" if last else "stopped" if tracker.stopping else "running", always=saving
            )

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

    def save(self) -> None:
        tracker = self._tracker
        state = {
            "physics": self._physics,
            "flow": self._marks.describe() if self._marks else None,
            "position": asdict(self.position),
            "ledger": asdict(tracker.ledger),
            "drawn": [source.drawn for source in tracker.sources],
            "past_dt": tracker.integrator.past_dt,
            "particle_steps": tracker.particle_steps,
            "migrations": tracker.migrations,
            "ranks": self._by_rank(),
        }
        checkpoint.write_checkpoint(self.folder.checkpoint, tracker, state)
        self._next_checkpoint = self._schedule.next_multiple(
            self._output.checkpoint_every, self.position.time
        )

    def summarise(self, status: str, always: bool = True) -> None:
        tracker, engine, ranks = self._tracker, self._tracker.engine, self._by_rank()
        if self._team.rank > 0 or not (always or time.monotonic() - self._summarised > SUMMARY_INTERVAL):
            return
        mesh, position = engine.mesh, self.position
        summary = {
            "status": status,
            "time": position.time,
            "ledger": asdict(tracker.ledger),
            "timings": {row: max(ranks[row]) for row in (*tracker.timers.seconds(), "Communication")},
            "steps": position.steps,
            "particle_steps": tracker.particle_steps,
            "migrations": tracker.migrations,
            "solver_seconds_per_step": self._output.solver_seconds_per_step,
            "backend": engine.backend.description,
            "rank_count": self._team.size,
            "versions": versions(),
            "mesh": {"dim": mesh.dim, "order": mesh.order, **self._physics["the mesh"]},
            "groups": [source.group.name for source in tracker.sources],
            "tags": mesh.tags.names,
            "periodic": tracker.walls.is_periodic,
            "boundaries": tracker.walls.decisions,
            "physics": self._physics,
            "ranks": ranks,
            "cost_history": {"columns": ("time", "particle_steps", *SAMPLED), "rows": position.costs},
            "fate_files": position.fate_files,
            "times": position.times,
        }
        self.folder.write_summary(summary)
        self._summarised = time.monotonic()

    def _restore(self) -> None:
        tracker, schedule = self._tracker, self._schedule
        state = checkpoint.read_state(self.folder.checkpoint)
        inputs.require_same_physics(state["physics"], self._physics, tracker.config)
        inputs.require_no_gain(state["physics"], tracker.config)
        if self._marks and state["flow"]:
            self._marks.require_same(state["flow"])
        self.position = position = Position(**state["position"])
        if not schedule.reached(position.time, schedule.end) or not schedule.reached(
            schedule.start, position.time
        ):
            raise InputError(
                f"cannot resume: time.end = {schedule.end:g}, but the run has reached {position.time:g}"
            )
        for kind, count in (("frames", len(position.times)), ("fates", position.fate_files)):
            for number in range(count) if self._team.rank == 0 else ():
                if not self.folder.numbered(kind, number).exists():
                    raise InputError(f"cannot resume: {self.folder.numbered(kind, number)} is missing")
        with tracker.timers.apart("Setup"):
            checkpoint.read_particles(self.folder.checkpoint, tracker)
        for source, drawn in zip(tracker.sources, state["drawn"], strict=True):
            source.drawn = drawn
        tracker.integrator.past_dt = tuple(state["past_dt"])
        tracker.particle_steps, tracker.migrations = state["particle_steps"], state["migrations"]
        tracker.restore(Ledger(**state["ledger"]))
        same = len(state["ranks"]["FluidSolve"]) == self._team.size
        earlier = {
            row: v[self._team.rank] if same else float(np.mean(v)) for row, v in state["ranks"].items()
        }
        tracker.timers.add(earlier)
        tracker.own_particle_steps, self._earlier = int(earlier["particle_steps"]), earlier
        self._fates_written = self._ended()
        self._next_checkpoint = schedule.next_multiple(self._output.checkpoint_every, position.time)
        if schedule.reached(schedule.end, position.time) and not schedule.reached(
            schedule.end, position.times[-1]
        ):
            self._write_frame(
                schedule.end, position.time
            )  # it was stopped at just the time that is now the end

    def _write_frame(self, label: float, now: float) -> None:
        view, position = View(self._tracker, now, self._output.fields), self.position
        chunks = (with_diameters(chunk, self._tau_per_area) for chunk in view.chunks(CHUNK))
        path = self.folder.numbered("frames", len(position.times))
        write_frame(self._team, path, label, self._tracker.engine.mesh.dim, view.count, chunks)
        position.times.append(label)
        self._write_fates()

    def _write_fates(self) -> None:
        if self.position.fate_files and self._ended() == self._fates_written:
            return

        def prepare(file: h5py.File, _: int) -> None:
            file.attrs.update(
                fates=json.dumps(["", *FATES]), tags=json.dumps(self._tracker.engine.mesh.tags.names)
            )

        columns = with_diameters(take_ended(self._tracker), self._tau_per_area)
        path = self.folder.numbered("fates", self.position.fate_files)
        write_table(self._team, path, "fates", len(columns["id"]), in_chunks(columns), prepare)
        self.position.fate_files += 1
        self._fates_written = self._ended()

    def _ended(self) -> int:
        return self._tracker.ledger.released - self._tracker.ledger.in_flight

    def _by_rank(self) -> dict[str, list[float]]:
        tracker = self._tracker
        traffic = asdict(self._traffic)
        traffic["Communication"] = traffic.pop("seconds")
        mine = {name: value + self._earlier.get(name, 0) for name, value in traffic.items()}
        mine |= tracker.timers.seconds()
        mine |= {"particle_steps": tracker.own_particle_steps, "elements": tracker.engine.mesh.count}
        table = self._team.gather(np.array([list(mine.values())], float))
        return dict(zip(mine, table.T.tolist(), strict=True))


def versions() -> dict[str, str]:
    try:
        ours = metadata.version("sem-particles")
    except metadata.PackageNotFoundError:
        ours = "not installed"
    libraries = {"numpy": np.__version__, "h5py": h5py.__version__, "hdf5": h5py.version.hdf5_version}
    return {"sem-particles": ours, "python": platform.python_version(), **libraries}
