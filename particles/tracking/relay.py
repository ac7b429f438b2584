"""Moves the particles that their holder cannot move alone: they go from rank to rank, and then back to it.

A holder sends the owners the paths that it asked them about, and its own flights that left. The owners answer
with the new reference coordinates of the paths that stayed in their elements; the rest fly. Every flight ends
at its holder, which so knows when it is done, and the one collective that ends it all can take the census too.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from particles.parallel.post import Post
from particles.parallel.route import by_rank, split
from particles.tracking.cloud import Cloud, Counter
from particles.tracking.mover import Mover
from particles.tracking.outbox import Outbox
from particles.tracking.remote import Asked
from particles.tracking.schedule import Step
from solvers.arrays import Array

HOME, PARKED = -1, -2  # in place of the rank that a flight goes to next; as in transport.cpp
PATHS, REFS = range(2)  # the turns of the rows that ranks expect of each other

Tally = Callable[[list[int]], list[int]]  # from a rank's counters to what is to be summed over the ranks


@dataclass
class _Trip:
    """One stage's flights, as one rank sees them."""

    cloud: Cloud
    step: Step
    post: Post
    counters: list[int]  # the cloud's, as last read
    away: int = 0  # this rank's flights that have not come back
    parked: list[np.ndarray] = field(default_factory=list)  # those that came back needing a search


class Relay:
    def __init__(self, mover: Mover) -> None:
        self._mover, self._engine = mover, mover.engine
        self._team, self._backend = mover.engine.team, mover.engine.backend
        self._flight = mover.kernels.program.dtype("Flight")
        self._width = self._flight.itemsize // 8
        self._leavers = Outbox(self._backend, Counter.FLIGHTS)
        self._guests = Outbox(self._backend, Counter.WALKERS)

    def finish(self, cloud: Cloud, step: Step, rows: Array, asked: Asked | None, tally: Tally) -> list[int]:
        """Moves the listed rows and those that were asked about. Gives the sum of the tallies. Collective."""
        trip = self._set_out(cloud, step, rows, asked)
        if asked:
            self._serve(trip, asked)
            self._settle(trip, asked)
        while True:
            parked, *totals = self._pass_on(trip, tally)
            if not parked:
                return totals
            trip = self._search(trip)

    def _set_out(self, cloud: Cloud, step: Step, rows: Array, asked: Asked | None) -> _Trip:
        mover = self._mover
        paths = [mover.takeoffs(cloud, step, asked.points.rows)] if asked else []
        counters, (flights, destination, *paths) = self._leavers.collect(
            cloud.counters, lambda room: mover.take_off(cloud, step, rows, room), *paths
        )
        trip = _Trip(cloud, step, Post(self._team), counters, away=len(flights))
        agreed = split(paths[0], asked.points.route.sending) if asked else {}
        trip.post.send(self._sorted(trip, flights, destination), agreed, PATHS)
        return trip

    def _serve(self, trip: _Trip, asked: Asked) -> None:
        """Takes the paths that other ranks asked about, with any flights that came beside them."""
        mover, route, cloud = self._mover, asked.points.route, trip.cloud
        words = trip.post.agreed(route.receiving, PATHS)
        if not route.received:
            return
        takeoffs = self._backend.upload(words.view(np.float64).reshape(route.received, -1))
        guests = mover.stay_guests(cloud, asked, takeoffs)
        visitors = self._fly(trip, trip.post.loose())
        trip.counters, (flights, destination, refs, *others) = self._guests.collect(
            cloud.counters,
            lambda room: mover.fly_guests(cloud, trip.step, guests, room),
            guests.ref,
            *visitors,
        )
        flights, destination = np.concatenate([flights, others[0]]), np.concatenate([destination, others[1]])
        trip.post.send(self._sorted(trip, flights, destination), split(refs, route.receiving), REFS)

    def _settle(self, trip: _Trip, asked: Asked) -> None:
        """Takes the owners' answers, in which NaN says that a flight will come instead."""
        words = trip.post.agreed(asked.points.route.sending, REFS)
        if len(words):
            refs = words.view(np.float64).reshape(-1, self._engine.mesh.rdim)
            trip.away += int(np.isnan(refs[:, 0]).sum())
            self._mover.settle(trip.cloud, asked.points.rows, self._backend.upload(refs))
            trip.counters = []

    def _pass_on(self, trip: _Trip, tally: Tally) -> list[int]:
        """Flies whatever comes until no rank has a flight away. Gives how many are parked, and the tallies."""
        post, closed = trip.post, False
        while True:
            words = post.loose()
            if len(words) or not (trip.counters or trip.away):
                counters, flights, destination = self._backend.fetch(
                    trip.cloud.counters, *self._fly(trip, words)
                )
                trip.counters = counters.tolist()
                post.send(self._sorted(trip, flights, destination), {}, REFS)
            if not trip.away and not closed:
                post.close([sum(map(len, trip.parked)), *tally(trip.counters)])
                closed = True
            if not post.wait():
                return post.totals

    def _search(self, trip: _Trip) -> _Trip:
        """Asks the maps what lies beyond a nonconforming face, on the rank where each flight stopped."""
        parked = np.concatenate([np.zeros((0, self._width), np.uint64), *trip.parked])
        route = self._engine.host_route(parked.view(self._flight)["rank"][:, 0])
        flights = self._backend.upload(route.send(parked))
        self._mover.search(flights)
        counters, *flown = self._backend.fetch(
            trip.cloud.counters, *self._mover.fly(trip.cloud, trip.step, flights)
        )
        trip = _Trip(trip.cloud, trip.step, Post(self._team), counters.tolist(), away=len(parked))
        trip.post.send(self._sorted(trip, *flown), {}, REFS)
        return trip

    def _fly(self, trip: _Trip, words: np.ndarray) -> tuple[Array, Array]:
        return self._mover.fly(trip.cloud, trip.step, self._backend.upload(words.reshape(-1, self._width)))

    def _sorted(self, trip: _Trip, flights: np.ndarray, destination: np.ndarray) -> dict[int, np.ndarray]:
        """The flights that go on, by rank. The others are this rank's own, and are no longer away."""
        order, counts = by_rank(destination)
        if len(order) < len(flights):
            trip.away -= len(flights) - len(order)
            trip.parked.append(flights[destination == PARKED])
        return split(flights.take(order, axis=0), counts)
