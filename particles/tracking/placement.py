"""Keeps particles where they are cheapest to move: on which rank, and in which row. That changes no result."""

import numpy as np

from particles.findpts.engine import Engine
from particles.findpts.geometry import AFFINE
from particles.schema.run import Migration
from particles.tracking.balance import Balancer
from particles.tracking.census import Census
from particles.tracking.cloud import Cloud
from particles.tracking.loans import Loans
from solvers.arrays import Array

# A particle that is out of order, or a row that is empty, wastes a little in every step. Sort once that has
# added up to the price of a sort: so much for each particle, and so much for Python's part.
SORT_PRICE, SORT_FIXED = 0.3, 20_000
EMPTY_ROWS = 16  # waste as much as one particle that is out of order
STRAY_TERMS = 40  # and so do this many terms of a curved element's series, which on a CPU it must read alone


class Placement:
    def __init__(
        self, engine: Engine, cloud: Cloud, census: Census, loans: Loans, settings: Migration
    ) -> None:
        self._engine, self._cloud, self._census, self._loans = engine, cloud, census, loans
        self._threshold = settings.threshold
        self.balances = settings.balance and engine.team.size > 1
        self._balancer = Balancer(engine.team, cloud, loans)
        self._waste, self._stray = 0.0, 1.0
        if engine.backend is engine.backend.host and engine.mesh.count:
            elements = engine.geometry.elements
            terms = elements["terms"].prod(axis=1) * (elements["shape"] != AFFINE)
            self._stray += float(terms.mean()) / STRAY_TERMS
        self.unsorted = 0  # particles released since the last sort

    def migration_due(self) -> bool:
        """The same on all ranks."""
        return self._census.asking > self._threshold * self._census.ledger.in_flight

    def sort_due(self) -> bool:
        """Called once a step."""
        census = self._census
        self._waste += self._stray * (census.moved + self.unsorted) + census.ended // EMPTY_ROWS
        return self._waste > SORT_PRICE * self._cloud.count + SORT_FIXED

    def migrate(self) -> None:
        """Sends every particle that another rank serves to that rank. Collective."""
        rows, count = self._loans.list_asking(self._cloud, self._loans.copies_for(self._cloud))
        rows = rows[: int(count[0])]
        self._hand_over(rows, self._engine.backend.take(self._cloud["owner"], rows))
        self._census.asking = 0
        self.sort()

    def balance(self) -> None:
        """Called once a step. Shares particles out, or revises the loans, if either is due. Collective."""
        census, balancer = self._census, self._balancer
        if balancer.sharing_due(census.overloaded):
            self.share_out()
        # Particles that can be served from a copy should not be sent back to a crowded owner.
        if balancer.lending and (
            balancer.revision_due(census.asking, census.ledger.in_flight) or self.migration_due()
        ):
            self.borrow()

    def share_out(self) -> None:
        """Has overloaded ranks give particles to those with room, which borrow their elements. Collective."""
        census = self._census
        if gifts := self._balancer.gifts(census.held, census.ledger.in_flight):
            self._hand_over(self._engine.backend.upload(gifts[0]), gifts[1])
            self.borrow()
            self.sort()

    def borrow(self) -> None:
        """Has each rank borrow the elements that its particles now crowd. Collective."""
        self._census.asking = self._balancer.revise()

    def sort(self) -> None:
        """Orders the rows by element, and takes out those that have ended. Not collective."""
        cloud, census, chunks = self._cloud, self._census, len(self._cloud.ended)
        cloud.sort(self._engine.mesh.count, self._loans.copies_for(cloud), self._loans.count)
        census.note_sort(sum(len(rows["id"]) for rows in cloud.ended[chunks:]))
        self._waste = self.unsorted = 0

    def _hand_over(self, rows: Array, ranks: Array) -> None:
        """Sends rows to ranks with all their state, in one message to each, and leaves them empty."""
        cloud, backend, names = self._cloud, self._engine.backend, list(self._cloud.layout.state())
        route = self._engine.route(ranks)
        rows = backend.take(rows, route.order)
        packed = route.send_ordered(backend.pack([cloud.columns[name] for name in names], rows))
        backend.put(cloud["element"], rows, backend.xp.full(len(rows), -1, np.int32))
        arrivals = cloud.extend(route.received)
        backend.unpack(packed, [cloud.columns[name][arrivals] for name in names])
