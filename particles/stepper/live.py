"""A run whose flow is a live solver. `Stepper` is its face to Python, and `particles.embed` to C and Fortran."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from particles.coupling.feedback import Feedback
from particles.output.records import Fates, Frame, make_fates, make_frame, with_diameters
from particles.parallel.team import Team
from particles.statistics.gathering import gather_statistics
from particles.stepper.clock import SolverClock
from particles.stepper.faces import require_periodic_joined
from particles.stepper.recording import Recording
from particles.stepper.settings import Opening
from particles.tracking.plan import Plan
from particles.tracking.schedule import Step
from particles.tracking.views import View, take_ended
from solvers.arrays import Array
from solvers.errors import InputError
from solvers.flows.live import LiveFlow


class LiveRun:
    """Make it inside the team's guard, and call it inside `working`. `warn` is called on rank 0."""

    def __init__(
        self,
        flow: LiveFlow,
        opening: Opening,
        team: Team,
        backend: str,
        threads: int | None,
        warn: Callable[[str], None],
        keep_fates: bool = True,
    ) -> None:
        self._flow, self._team, self._warn = flow, team, warn
        folder, first_start = opening.folder(team), None
        if folder and opening.resume:
            if not folder.summary.exists():
                raise InputError(f"cannot resume: {folder.path} holds no run, and so no checkpoint")
            first_start = folder.read_summary()["physics"]["time"]["start"]
        elif folder and not opening.overwrite and team.rank == 0:
            folder.require_vacant()
        settings, resume_at = opening.settings(flow, first_start)
        massive = any(group.diameter for group in settings.particles)
        two_way = "coupling" in settings.model_fields_set if opening.two_way is None else opening.two_way
        coupled = massive and two_way
        self.plan = Plan(settings, team, backend, threads, live=True, coupled=coupled)
        self.tracker, self.time = self.plan.tracker, self.plan.schedule.start
        require_periodic_joined(self.tracker)
        self.gatherer = gather_statistics(self.tracker, self.plan.schedule)
        self._feedback = Feedback(self.tracker) if massive else None
        self._tau_per_area = np.array([source.material.tau_per_area for source in self.tracker.sources])
        self._closed = self._warned = False
        self.recording = folder and Recording(folder, self.plan, flow)
        if self.recording:
            self.time = self.recording.begin(opening.resume, opening.overwrite, resume_at, keep_fates)
        else:
            for source in self.tracker.sources:
                source.require_some_inside()
            self.tracker.release(self.time)
        for warning in self.plan.warnings:
            self._tell(warning)
        self.clock = SolverClock(self.tracker.timers)

    @contextmanager
    def working(self) -> Iterator[None]:
        try:
            with self.clock, self._team.guard():
                yield
        except InputError:
            raise
        except Exception:  # which may have come in the middle of a step
            self.abandon()
            raise

    def checked_step(self, dt: float | None) -> float:
        """A step of this length, or of the config's, with the run's sign. Not collective."""
        if self._closed:
            raise InputError(
                "this run has been closed, or has failed; start another, with resume to go on with it"
            )
        if dt is not None and not 0 < dt < math.inf:
            raise InputError(f"dt must be a positive number, not {dt}")
        signed = self.plan.schedule.sign * float(dt or self.plan.schedule.dt)
        self.tracker.require_stable(signed)
        return signed

    def agree(self, number: float, what: str) -> None:
        """Waits until no rank can refuse its arguments any more, since none may change anything before."""
        if self._team.size > 1:
            most, negative_least = self._team.reduce(np.array([number, -number]), "max")
            if most != -negative_least:
                raise InputError(f"{what} differs between ranks, from {-negative_least:.17g} to {most:.17g}")

    def give(self, velocity: Array, scalars: Mapping[str, Array] | None, dt: float = 0.0) -> None:
        """Takes a user's fields at `self.time`, for a step of `dt`."""
        checked, known = self.tracker.fluid.checked, self._flow.scalar_names
        if unknown := [name for name in scalars or () if name not in known]:
            raise InputError(f"the scalar {unknown[0]!r} was not among those given at the start")
        fields = {name: checked(values, name) for name, values in (scalars or {}).items()}
        velocity = checked(velocity)
        self.agree(dt, "dt")
        self.give_checked(velocity, fields)

    def give_checked(self, velocity: Array, scalars: Mapping[str, Array]) -> None:
        self._flow.give(self.time, velocity, scalars)
        if self.recording:
            self.recording.catch_up()

    def advance(self, dt: float, end: float) -> None:
        """With the fields last given."""
        step = Step(self.time, dt, end)
        self.tracker.advance(step)
        self.time = end
        if self.recording:
            self.recording.note(step)

    def force(self) -> Array:
        feedback = self._with_mass()
        if not self.tracker.cloud.layout.coupled:
            raise InputError(
                "this run is one-way. For feedback, give a C or Fortran solver's config a section such as "
                "coupling: {width: 0}, or a Stepper two_way=True"
            )
        force = feedback.force()
        if not self._warned and (warning := feedback.instability()):
            self._warned = True
            self._tell(warning)
        return force

    def volume_fraction(self) -> Array:
        return self._with_mass().volume_fraction()

    def frame(self) -> Frame:
        backend = self.tracker.engine.backend
        rows = View(self.tracker, self.time, self.tracker.config.output.fields).rows()
        return make_frame(self.time, with_diameters(rows, backend.upload(self._tau_per_area), backend.xp))

    def take_fates(self) -> Fates:
        """Not collective."""
        columns = self.recording.take_fates() if self.recording else take_ended(self.tracker)
        return make_fates(with_diameters(columns, self._tau_per_area), self._flow.mesh.tags.names)

    def checkpoint(self) -> None:
        if not self.recording or self._closed:
            raise InputError("a checkpoint needs a run with a folder, out, that is not yet closed")
        self.recording.checkpoint()

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        if self.recording:
            self.recording.finish()
        for warning in self.tracker.ledger.warnings():
            self._tell(warning)

    def abandon(self) -> None:
        """Leaves the folder as its last checkpoint has it. Not collective."""
        if self.recording and not self._closed:
            self.recording.abandon()
        self._closed = True

    def _with_mass(self) -> Feedback:
        if self._feedback is None:
            raise InputError("no group has a mass to push the fluid with; give one a diameter and a density")
        return self._feedback

    def _tell(self, warning: str) -> None:
        if self._team.rank == 0:
            self._warn(warning)
