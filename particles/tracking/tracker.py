"""The driver: Algorithm 1 of Mittal et al., on one rank of a team. Every method is collective."""

from dataclasses import astuple
from typing import Protocol

import numpy as np

from particles.findpts.engine import Engine
from particles.schema import Config
from particles.tracking.boundaries import Walls
from particles.tracking.cloud import Cloud, Counter
from particles.tracking.fluid import Fluid
from particles.tracking.ledger import Ledger
from particles.tracking.motion import Motion
from particles.tracking.release import make_sources
from particles.tracking.schedule import Schedule, Step
from particles.tracking.timers import Timers
from particles.tracking.transport import Transport
from solvers.flows import Flow

# A particle that is out of order, or a row that is empty, wastes a little in every step. Sort once that
# has added up to the price of a sort, in units of the number of particles.
SORT_PRICE = 0.3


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
        self.transport = Transport(engine, self.walls)
        self.notes: list[str] = []  # for the plan
        self.warnings: list[str] = []
        self.observers: list[Observer] = []

        self.ledger = Ledger()
        self._earlier = astuple(self.ledger)  # what a checkpoint had counted
        self._counts: list[int] = []  # and what has been counted since
        self.stop_requested = False  # set it on any rank; the next census gives it to all
        self.stopping = False
        self.particle_steps = self.own_particle_steps = self.migrations = self.remote = 0
        self._released = self._outside = self._ended = 0  # on this rank
        self._gone = 0  # of the ended, those that sorts have taken out
        self._waste = self._displaced = 0  # see SORT_PRICE

    def advance(self, step: Step) -> None:
        timers, motion, transport = self.timers, self.motion, self.transport
        stages = self.integrator.stages(step)
        for time, cloud, integrate in stages if self.ledger.in_flight else ():
            with timers("FluidSolve"):
                fields = motion.sampler.fields(time, self.ledger.in_flight)
                self.walls.watch(time, fields[0].field)
            with timers("Interpolate"):
                motion.sampler.sample(fields, cloud, self.may_be_remote(cloud))
            for observer in self.observers if cloud is self.cloud else ():
                observer.sampled(time)
            with timers("ParticleRHS"):
                motion.forces(cloud, time, step.dt)
            with timers("Integrate"):
                moving = integrate()
            with timers("FindKernel"):
                transport.walk(moving, step)
            with timers("ParticleBC"):
                transport.meet_boundaries(moving, step)
            with timers("Find"):
                transport.relay(moving, step, self.remote > 0)
        if not self.ledger.in_flight:
            self.walls.watch(step.time)
        elif motion.dynamics.settles:
            with timers("ParticleBC"):
                motion.dynamics.settle(self.cloud, step.time, step.dt)
        self.integrator.finish(step)
        self.particle_steps += self.ledger.in_flight
        self.own_particle_steps += self.cloud.count
        for observer in self.observers:
            observer.stepped(step)
        self.release(step.end)
        if self.remote > self.config.migration.threshold * self.ledger.in_flight:
            with timers("Migrate"):
                self.migrate()
        if self._waste > SORT_PRICE * self.cloud.count + 5000:  # a sort has a fixed cost too
            with timers("Sort"):
                self.sort()

    def release(self, time: float) -> None:
        """Adds the particles that are due by this time, and brings the ledger up to date."""
        for source in self.sources:
            if source.drawn < source.total and (due := source.due(time)) > source.drawn:
                with self.timers.apart("Release"):
                    added, outside = source.release(self.cloud, due, time)
                self._released += added
                self._outside += outside
                self._displaced += added
        self.census()

    def migrate(self) -> None:
        """Sends every particle that is served remotely, with all its state, to its element's rank."""
        cloud, backend = self.cloud, self.engine.backend
        rows = cloud.remote_rows()
        route = self.engine.route(backend.take(cloud["owner"], rows))
        rows = backend.take(rows, route.order)
        arrivals = cloud.extend(route.received)
        for name in cloud.layout.state():
            cloud.columns[name][arrivals] = route.send_ordered(backend.take(cloud[name], rows))
        backend.put(cloud["element"], rows, backend.xp.full(len(rows), -1, np.int32))
        self.migrations += 1
        self.remote = 0
        self.sort()

    def sort(self) -> None:
        """Not collective."""
        chunks = len(self.cloud.ended)
        self.cloud.sort(self.engine.mesh.count)
        self._gone += sum(len(rows["id"]) for rows in self.cloud.ended[chunks:])
        self.cloud.counters[Counter.MOVED] = self._waste = self._displaced = 0

    def compact(self) -> None:
        """Leaves only particles in flight in the cloud. Not collective."""
        if self._ended > self._gone:
            self.sort()

    def census(self) -> None:
        counters = self.engine.backend.download(self.cloud.counters).tolist()
        stuck, escaped, lost, evaporated, cut_short, objections = counters[Counter.STUCK :]
        self._ended = stuck + escaped + lost + evaporated
        ended = self._ended - self._gone
        self._waste += counters[Counter.MOVED] + self._displaced + ended // 16
        # Particles in flight are counted from the rows, so that the ledger checks the migrations too.
        counts = [
            self._released,
            self.cloud.count - ended,
            stuck,
            escaped,
            lost,
            self._outside,
            cut_short,
            evaporated,
        ]
        stop = self.stop_requested
        if self.team.size > 1:
            with self.timers("Migrate"):
                mine = [*counts, objections, stop, len(self.cloud.remote_rows())]
                *counts, objections, stop, self.remote = self.team.reduce(np.array(mine, np.int64)).tolist()
        self.stopping = bool(stop)
        if counts != self._counts:
            self._counts = counts
            self.ledger = ledger = Ledger(*map(int.__add__, counts, self._earlier))
            if (
                ledger.released
                != ledger.in_flight + ledger.stuck + ledger.escaped + ledger.lost + ledger.evaporated
            ):
                raise RuntimeError(f"the ledger does not balance: {ledger}")
        if objections:
            raise self.motion.refusal()

    def restore(self, earlier: Ledger) -> None:
        """Continues a checkpoint's ledger; its particles must be in the cloud."""
        self._earlier = astuple(Ledger(**{**vars(earlier), "in_flight": 0}))
        self.census()

    def may_be_remote(self, cloud: Cloud) -> bool:
        """Not collective, but the same on all ranks."""
        return self.remote > 0 or (cloud is not self.cloud and self.team.size > 1)
