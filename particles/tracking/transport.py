"""Find and ParticleBC: takes each particle from its position to its target, across faces, walls and ranks."""

import numpy as np

from particles.backend.module import Struct
from particles.findpts.engine import Engine
from particles.tracking.cloud import Cloud, Counter
from particles.tracking.domain import Domain
from particles.tracking.loans import Loans
from particles.tracking.mover import STAY_GRAIN, WALK_GRAIN, Mover
from particles.tracking.relay import Relay, Tally
from particles.tracking.remote import Asked
from particles.tracking.schedule import Step
from solvers.arrays import Array

WALKERS, CONTACTS, FLIGHTS, MOVED = map(
    int, (Counter.WALKERS, Counter.CONTACTS, Counter.FLIGHTS, Counter.MOVED)
)


class Transport:
    """A stage calls `walk`, `meet_boundaries` and `relay`, in that order. Only `relay` waits, or is collective.

    `asked` is about the particles at the start of the step, which is where every stage's paths begin.
    """

    def __init__(self, engine: Engine, domain: Domain, loans: Loans) -> None:
        self._backend, self._geometry, self._kernels = engine.backend, engine.geometry.struct, domain.kernels
        self._domain, self._loans = domain, loans
        self._mover = Mover(engine, domain, loans)
        self._relay = Relay(self._mover)
        self._walkers = self._contacts = self._flights = self._backend.xp.empty(0, np.int32)

    def walk(self, cloud: Cloud, step: Step, asked: Asked | None) -> None:
        """Moves the particles that stay in their element, or cross only interior faces of this rank."""
        if len(self._walkers) < cloud.count:
            lists = (self._backend.xp.empty(cloud.capacity, np.int32) for _ in range(3))
            self._walkers, self._contacts, self._flights = lists
        cloud.counters[:MOVED] = 0
        self._stay(cloud, self._geometry, self._domain.struct, None)
        if asked and asked.copies is not None:
            self._stay(cloud, self._loans.geometry, self._loans.domain, asked.copies)
        self._walk(cloud, step, WALKERS, self._walkers, self._contacts)

    def meet_boundaries(self, cloud: Cloud, step: Step) -> None:
        """Moves the particles whose paths reach a wall, an opening or a periodic face."""
        self._walk(cloud, step, CONTACTS, self._contacts, None)

    def relay(self, cloud: Cloud, step: Step, asked: Asked | None, tally: Tally) -> list[int]:
        """Moves the rest with the help of other ranks, or of a search. Gives the sum of all ranks' tallies."""
        if asked is None:
            counters = self._backend.download(cloud.counters).tolist()
            if not counters[FLIGHTS]:
                return tally(counters)
        return self._relay.finish(cloud, step, self._flights, asked, tally)

    def _stay(self, cloud: Cloud, geometry: Struct, domain: Struct, copies: Array) -> None:
        """The warm Find, in the rank's own elements, or with `copies` in the borrowed ones."""
        kernels, element = self._kernels, copies
        if self._domain.near_walls and not cloud.layout.scout:
            element = self._backend.xp.empty(cloud.count, np.int32)
            kernels.screen_paths(cloud.count, domain, cloud.struct, copies, element, self._contacts)
        if element is not None:
            paths = kernels.struct("Paths", **cloud.columns | {"element": element, "owner": None}, rank=0)
        else:
            if "Paths" not in cloud.structs:
                cloud.structs["Paths"] = kernels.struct("Paths", **cloud.columns, rank=cloud.rank)
            paths = cloud.structs["Paths"]
        kernels.stay(cloud.count, geometry, paths, self._walkers, cloud.counters, grain=STAY_GRAIN)

    def _walk(self, cloud: Cloud, step: Step, counter: int, rows: Array, contacts: Array) -> None:
        if count := self._backend.known(cloud.counters, counter, cloud.count):
            lists = (rows, step.time, step.dt, contacts, self._flights)
            self._kernels.walk(count, *self._mover.ground(), cloud.struct, *lists, grain=WALK_GRAIN)
