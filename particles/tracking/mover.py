"""Launches the kernels of transport.cpp that handle flights. Only `search` is collective."""

from dataclasses import dataclass

import numpy as np

from particles.backend.module import Struct
from particles.findpts.engine import Engine
from particles.tracking.cloud import Cloud, Counter
from particles.tracking.domain import Domain
from particles.tracking.loans import Loans
from particles.tracking.remote import Asked
from particles.tracking.schedule import Step
from solvers.arrays import Array

STAY_GRAIN, WALK_GRAIN = 2048, 512

Flown = tuple[Array, Array]  # flights, and where each goes next


@dataclass(frozen=True)
class Guests:
    """Other ranks' particles in this rank's elements, after the warm Find."""

    questions: Array
    takeoffs: Array
    holder: Array
    ref: Array  # new, for those that stayed
    walkers: Array  # the others


class Mover:
    def __init__(self, engine: Engine, domain: Domain, loans: Loans) -> None:
        self.engine, self.kernels = engine, domain.kernels
        self._domain, self._loans, self._xp = domain, loans, engine.backend.xp
        whole, grain = (self.kernels.program.dtype(name).itemsize // 8 for name in ("Takeoff", "Grain"))
        self._takeoff_words = whole if domain.near_walls else whole - grain  # as in transport.cpp

    def ground(self) -> tuple[Struct, ...]:
        """The members of `struct Ground`."""
        loans = self._loans
        return self.engine.geometry.struct, self._domain.struct, loans.struct, loans.geometry, loans.domain

    def fly(self, cloud: Cloud, step: Step, flights: Array) -> Flown:
        """As far as this rank can take them. Its own land, if they are done."""
        destination = self._xp.empty(len(flights), np.int64)
        self.kernels.relay(
            len(flights), *self.ground(), cloud.struct, flights, step.time, destination, grain=WALK_GRAIN
        )
        return flights, destination

    def take_off(self, cloud: Cloud, step: Step, rows: Array, room: int) -> Flown:
        """The first of the listed rows. None can land here, or its walk would have; so it may be repeated."""
        flights = self.kernels.records("Flight", room)
        self.kernels.take_off(room, cloud.struct, rows, step.time, step.dt, flights)
        return self.fly(cloud, step, flights)

    def takeoffs(self, cloud: Cloud, step: Step, rows: Array) -> Array:
        takeoffs = self._xp.empty((len(rows), self._takeoff_words))
        self.kernels.write_takeoffs(len(rows), cloud.struct, rows, step.time, step.dt, takeoffs)
        return takeoffs

    def stay_guests(self, cloud: Cloud, asked: Asked, takeoffs: Array) -> Guests:
        """The warm Find, for the particles that other ranks asked about."""
        kernels, xp, count = self.kernels, self._xp, len(takeoffs)
        x, target, ref = (xp.empty((count, self.engine.mesh.dim)) for _ in range(3))
        element, walkers = xp.empty(count, np.int32), xp.empty(count, np.int32)
        cloud.counters[Counter.WALKERS] = 0
        columns = (x, target, ref, element, walkers)
        kernels.receive_guests(count, self._domain.struct, cloud.struct, asked.questions, takeoffs, *columns)
        paths = kernels.struct("Paths", x=x, target=target, ref=ref, element=element, owner=None, rank=0)
        kernels.stay(count, self.engine.geometry.struct, paths, walkers, cloud.counters, grain=STAY_GRAIN)
        holder = self.engine.backend.upload(asked.points.route.sources())
        return Guests(asked.questions, takeoffs, holder, ref, walkers)

    def fly_guests(self, cloud: Cloud, step: Step, guests: Guests, room: int) -> Flown:
        """The first of those that did not stay. It may be repeated."""
        flights = self.kernels.records("Flight", room)
        about = (guests.walkers, guests.questions, guests.takeoffs, guests.holder)
        self.kernels.guests_take_off(room, cloud.struct, *about, step.dt, guests.ref, flights)
        return self.fly(cloud, step, flights)

    def settle(self, cloud: Cloud, rows: Array, refs: Array) -> None:
        self.kernels.settle(len(refs), cloud.struct, rows, refs)

    def search(self, flights: Array) -> None:
        """Finds the element in which each of these flights, stopped on this rank, can go on."""
        points = self._xp.empty((len(flights), self.engine.mesh.dim))
        self.kernels.search_points(len(flights), flights, points)
        found = self.engine.find(points)
        where = (found.rank, found.element, found.ref, found.distance)
        self.kernels.after_search(
            len(flights), self.engine.geometry.struct, self._domain.struct, flights, *where
        )
