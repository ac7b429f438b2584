"""Find and ParticleBC: takes each particle from its position to its target, across faces, walls and ranks."""

import numpy as np

from particles.backend.module import as_words
from particles.findpts.engine import Engine
from particles.tracking.boundaries import ACTIONS, Walls
from particles.tracking.cloud import Cloud, Counter
from particles.tracking.schedule import Step
from solvers.arrays import Array

WALK_GRAIN = 512


class Transport:
    """A step calls `walk`, `meet_boundaries` and `relay`, in that order. Only `relay` is collective."""

    def __init__(self, engine: Engine, walls: Walls) -> None:
        self._engine, self._backend = engine, engine.backend
        self._geometry = engine.geometry.struct
        self._kernels = engine.backend.module("tracking/kernels/transport.cpp", **engine.geometry.constants)
        dtype = self._kernels.program.dtype
        treatments = [
            (t.restitution.normal, t.restitution.tangential, ACTIONS.index(t.action), 0)
            for t in walls.treatments
        ]
        arrays = {
            "links": as_words(walls.topology.links),
            "motions": as_words(
                np.array([(m.rotation, m.shift) for m in walls.topology.motions], dtype("Motion"))
            ),
            "treatments": as_words(np.array(treatments, dtype("Treatment"))),
            "treatment": walls.treatment,
            "tag": walls.tag,
        }
        self._domain = self._kernels.struct(
            "Domain", **{k: self._backend.upload(a) for k, a in arrays.items()}
        )
        self._walkers = self._contacts = self._flights = self._backend.xp.empty(0, np.int32)
        self._counts = [0] * len(Counter)

    def walk(self, cloud: Cloud, step: Step) -> None:
        """Moves the particles that stay in their element, or cross only interior faces of this rank."""
        if len(self._walkers) < cloud.count:
            lists = (self._backend.xp.empty(cloud.capacity, np.int32) for _ in range(3))
            self._walkers, self._contacts, self._flights = lists
        cloud.counters[: Counter.SEARCHES] = 0
        self._kernels.stay(
            cloud.count, self._geometry, cloud.struct, self._walkers, self._flights, grain=2048
        )
        self._read(cloud)
        self._walk(cloud, step, Counter.WALKERS, self._walkers, self._contacts)

    def meet_boundaries(self, cloud: Cloud, step: Step) -> None:
        """Moves the particles whose paths reach a wall, an opening or a periodic face."""
        self._walk(cloud, step, Counter.CONTACTS, self._contacts, None)

    def relay(self, cloud: Cloud, step: Step) -> None:
        """Moves the rest as flights, which go from rank to rank and then back to the particle's holder."""
        count, engine, xp = self._counts[Counter.FLIGHTS], self._engine, self._backend.xp
        if not count and engine.team.size == 1:
            return
        flights, destination = self._kernels.records("Flight", count), xp.empty(count, np.int32)
        self._kernels.take_off(count, cloud.struct, self._flights, step.dt, flights, destination)
        while True:
            searching = [flights[:0]]
            while (route := engine.route(destination)).total:
                flights = route.send(flights)
                destination, searches = xp.empty(len(flights), np.int32), xp.empty(len(flights), np.int32)
                if not len(flights):
                    continue
                cloud.counters[Counter.SEARCHES] = 0
                arguments = (
                    self._geometry,
                    self._domain,
                    cloud.struct,
                    flights,
                    step.time,
                    destination,
                    searches,
                )
                self._kernels.relay(len(flights), *arguments, grain=WALK_GRAIN)
                if count := int(cloud.counters[Counter.SEARCHES]):
                    searching.append(self._backend.take(flights, searches[:count]))
            if not engine.team.total(len(searching) - 1):
                return
            flights = xp.concatenate(searching)
            destination = self._search(flights)

    def _search(self, flights: Array) -> Array:
        """Asks the maps what lies beyond a nonconforming face. Returns where each flight goes next."""
        count, xp = len(flights), self._backend.xp
        points, destination = xp.empty((count, self._engine.mesh.dim)), xp.empty(count, np.int32)
        self._kernels.search_points(count, flights, points)
        found = self._engine.find(points)
        where = (found.rank, found.element, found.ref, found.distance)
        self._kernels.after_search(count, self._geometry, self._domain, flights, *where, destination)
        return destination

    def _walk(self, cloud: Cloud, step: Step, counter: Counter, rows: Array, contacts: Array) -> None:
        if count := self._counts[counter]:
            arguments = (self._geometry, self._domain, cloud.struct, rows, step.time, step.dt, contacts)
            self._kernels.walk(count, *arguments, self._flights, grain=WALK_GRAIN)
            self._read(cloud)

    def _read(self, cloud: Cloud) -> None:
        self._counts = self._backend.download(cloud.counters).tolist()
