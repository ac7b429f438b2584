"""Find and ParticleBC: takes each particle from its position to its target, across faces, walls and ranks."""

import numpy as np

from particles.backend.module import Struct, as_words
from particles.findpts.engine import Engine
from particles.tracking.boundaries import ACTIONS, Walls
from particles.tracking.cloud import Cloud, Counter
from particles.tracking.schedule import Step
from solvers.arrays import Array

STAY_GRAIN, WALK_GRAIN = 2048, 512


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
        arrays = {name: self._backend.upload(array) for name, array in arrays.items()}
        unused = dict.fromkeys(("inlet", "numbers", "first_neighbour", "neighbours", "patches"))
        self._domain = self._kernels.struct(
            "Domain", **arrays | unused | {"treatment": walls.treatment_on_device}
        )
        self._walkers = self._contacts = self._flights = self._backend.xp.empty(0, np.int32)
        self._counts = [0] * len(Counter)

    def walk(self, cloud: Cloud, step: Step) -> None:
        """Moves the particles that stay in their element, or cross only interior faces of this rank."""
        if len(self._walkers) < cloud.count:
            lists = (self._backend.xp.empty(cloud.capacity, np.int32) for _ in range(3))
            self._walkers, self._contacts, self._flights = lists
        cloud.counters[: Counter.SEARCHES] = 0
        paths = self._paths_of(cloud)
        self._kernels.stay(
            cloud.count, self._geometry, paths, self._walkers, cloud.counters, grain=STAY_GRAIN
        )
        self._read(cloud)
        self._walk(cloud, step, Counter.WALKERS, self._walkers, self._contacts)

    def meet_boundaries(self, cloud: Cloud, step: Step) -> None:
        """Moves the particles whose paths reach a wall, an opening or a periodic face."""
        self._walk(cloud, step, Counter.CONTACTS, self._contacts, None)

    def relay(self, cloud: Cloud, step: Step, any_remote: bool) -> None:
        """Moves the rest as flights, which go from rank to rank and then back to the particle's holder."""
        if any_remote:
            self._stay_remote(cloud)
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

    def _stay_remote(self, cloud: Cloud) -> None:
        """Has owners try the warm Find, which takes a fifth of the bytes that a flight does."""
        backend, xp = self._backend, self._backend.xp
        remote = self._engine.remote_points(
            cloud.remote_rows(), cloud["owner"], cloud["element"], cloud["ref"]
        )
        x, target = (
            remote.route.send_ordered(backend.take(cloud[name], remote.rows)) for name in ("x", "target")
        )
        if len(x):
            paths = self._kernels.struct(
                "Paths", x=x, target=target, ref=remote.ref, element=remote.element, owner=None, rank=0
            )
            walkers, count = xp.empty(len(x), np.int32), xp.zeros(1, np.int64)
            self._kernels.stay(len(x), self._geometry, paths, walkers, count, grain=STAY_GRAIN)
            walkers = walkers[: int(count[0])]
            backend.put(remote.ref, walkers, xp.full((len(walkers), x.shape[1]), np.nan, np.float64))
        answers = remote.route.reply(remote.ref)
        self._kernels.stay_remote(len(answers), cloud.struct, remote.rows, answers, self._flights)
        self._read(cloud)

    def _paths_of(self, cloud: Cloud) -> Struct:
        if "Paths" not in cloud.structs:
            cloud.structs["Paths"] = self._kernels.struct("Paths", **cloud.columns, rank=cloud.rank)
        return cloud.structs["Paths"]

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
