"""The driver: Algorithm 1 of Mittal et al., on one rank of a team. Every method is collective."""

from collections.abc import Callable, Sequence
from typing import Protocol

from particles.findpts.engine import Engine
from particles.findpts.interpolation import Field
from particles.schema import Config
from particles.tracking.boundaries import Walls
from particles.tracking.census import Census
from particles.tracking.domain import Domain
from particles.tracking.fluid import Fluid
from particles.tracking.intake import Intake
from particles.tracking.ledger import Ledger
from particles.tracking.loans import Loans
from particles.tracking.motion import Motion
from particles.tracking.placement import Placement
from particles.tracking.release import make_sources
from particles.tracking.remote import Remote, Sample
from particles.tracking.schedule import Schedule, Step
from particles.tracking.timers import Timers
from particles.tracking.transport import Transport
from solvers.flows import Flow


class Observer(Protocol):
    def sampled(self, time: float) -> None:
        """The flow has been sampled at the particles, at the start of a step."""

    def stepped(self, step: Step) -> None:
        """They have moved. Those that have ended are still in their rows."""


class Tracker:
    def __init__(
        self,
        config: Config,
        flow: Flow,
        engine: Engine,
        schedule: Schedule,
        timers: Timers,
        coupled: bool = False,
    ) -> None:
        self.config, self.engine, self.team, self.timers = config, engine, engine.team, timers
        self.fluid = Fluid(flow, engine)
        self.fluid.require_span(schedule)
        self.sources = make_sources(config, engine, self.fluid, schedule)
        self.walls = Walls(config.boundaries, engine, self.fluid, schedule)
        self.motion = motion = Motion(config, engine, self.fluid, self.sources, self.walls, schedule, coupled)
        self.scheme, self.integrator, self.cloud = motion.scheme, motion.integrator, motion.cloud
        self.shortest, self.require_stable = motion.shortest, motion.require_stable
        wanders = self.cloud.layout.wanders
        self.domain = domain = Domain(config, engine, self.walls, self.fluid, schedule, self.sources, wanders)
        frozen = self.fluid.at(schedule.start) if self.fluid.steady else None
        direct = config.parallel.gpu_aware_mpi
        loans = Loans(engine, domain, frozen, direct)
        self.remote, self.transport = Remote(engine, loans, direct), Transport(engine, domain, loans)
        self.census = Census(self.team, self.cloud)
        self.placement = Placement(engine, self.cloud, self.census, loans, config.migration)
        self._intake = Intake(self.sources, self.team, self.cloud, self.census, self.placement, timers)
        self._ends_by_itself = motion.physics.has("ends")
        self.notes: list[str] = []  # for the plan
        self.warnings: list[str] = [*motion.warnings, *domain.warnings]
        self.observers: list[Observer] = []
        self.particle_steps = self.own_particle_steps = self.migrations = 0

    def advance(self, step: Step) -> None:
        with self.timers as timers:
            if self.census.ledger.in_flight:
                self._conclude(step, self._move(step, timers.lap))
            else:
                self._idle(step)
            self.tidy(step.end)

    def tidy(self, time: float) -> None:
        """What follows a step: the release of new particles, and whatever moving of rows is due."""
        self._intake.release(time)
        if self.placement.balances:
            with self.timers("Balance"):
                self.placement.balance()
        if self.placement.migration_due():
            with self.timers("Migrate"):
                self.migrate()
        if self.placement.sort_due():
            with self.timers("Sort"):
                self.sort()

    def rehearse(self, step: Step, lap: Callable[[str], None]) -> None:
        """Makes all the launches of a usual step, for a tape."""
        self._move(step, lap)
        self.motion.dynamics.settle(self.cloud, step.time, step.dt)
        lap("ParticleRHS")

    def account(self, particle_steps: int, steps: int) -> None:
        """For steps that were taken from a tape."""
        self.particle_steps += particle_steps
        self.own_particle_steps += steps * self.cloud.count
        self.census.take(read=True)

    def _move(self, step: Step, lap: Callable[[str], None]) -> list[int]:
        """Gives the sums for the census, which the last exchange has carried. `lap` is told each phase's end."""
        motion, transport = self.motion, self.transport
        for time, cloud, integrate in self.integrator.stages(step):
            fields = motion.sampler.fields(time, self.census.ledger.in_flight)
            self._watch(time, fields[0].field)
            lap("FluidSolve")

            asked = self.remote.ask(cloud)
            self.remote.sample(motion.sampler.room(fields, cloud), cloud, asked)
            lap("Interpolate")

            if cloud is self.cloud:
                origins = asked  # every stage's paths begin here
                for observer in self.observers:
                    observer.sampled(time)
            motion.forces(cloud, time, step.dt)
            lap("ParticleRHS")

            moving = integrate()
            lap("Integrate")

            transport.walk(moving, step, origins)
            lap("FindKernel")
            transport.meet_boundaries(moving, step)
            lap("ParticleBC")
            totals = transport.relay(moving, step, origins, self.census.tally)
            lap("Find")
        return totals

    def _conclude(self, step: Step, totals: list[int]) -> None:
        census = self.census
        self.motion.dynamics.settle(self.cloud, step.time, step.dt)
        self.particle_steps += census.ledger.in_flight
        self.own_particle_steps += self.cloud.count
        self._finish(step)
        if self._ends_by_itself:
            census.take(read=True)
        else:
            census.accept(totals)
        self.timers.lap("ParticleRHS")
        if census.objections:
            raise self.motion.refusal()

    def _idle(self, step: Step) -> None:
        with self.timers("FluidSolve"):
            self._watch(step.time, None)
        self._finish(step)
        self.census.take(read=False)

    def _finish(self, step: Step) -> None:
        self.integrator.finish(step)
        for observer in self.observers:
            observer.stepped(step)

    def _watch(self, time: float, velocity: Field | None) -> None:
        if self.walls.may_open:
            self.walls.watch(time, velocity)
            self.domain.follow_openings()

    def release(self, time: float) -> None:
        """Adds the particles that are due by this time, and brings the ledger up to date."""
        self._intake.release(time)

    def restore(self, earlier: Ledger) -> None:
        """Continues a checkpoint's ledger; its particles must be in the cloud."""
        self.census.restore(earlier)
        if self.placement.balances:
            with self.timers("Balance"):
                self.placement.borrow()  # for those that were left on the ranks that read them
                self.placement.share_out()

    def sample(self, time: float, more: Sequence[Sample] = ()) -> None:
        """Between steps, samples what the physics reads into the cloud's columns, and any more fields."""
        sampler = self.motion.sampler
        samples = sampler.room(sampler.fields(time, self.ledger.in_flight), self.cloud)
        self.remote.sample([*samples, *more], self.cloud, self.remote.ask(self.cloud))

    def migrate(self) -> None:
        self.placement.migrate()
        self.migrations += 1

    def sort(self) -> None:
        """Not collective."""
        self.placement.sort()

    def compact(self) -> None:
        """Leaves only particles in flight in the cloud. Not collective."""
        if self.census.ended:
            self.sort()

    @property
    def ledger(self) -> Ledger:
        return self.census.ledger

    @property
    def stopping(self) -> bool:
        return self.census.stopping

    @property
    def stop_requested(self) -> bool:
        return self.census.stop_requested

    @stop_requested.setter
    def stop_requested(self, stop: bool) -> None:
        self.census.stop_requested = stop
