"""Brings newly released particles into the cloud and the census."""

from collections.abc import Sequence

from particles.parallel.team import Team
from particles.tracking.balance import FEW, TOLERANCE
from particles.tracking.census import Census
from particles.tracking.cloud import Cloud
from particles.tracking.placement import Placement
from particles.tracking.release import Source
from particles.tracking.timers import Timers

SMALLEST_PORTION = 1 << 15  # particles; so few take no memory to speak of


class Intake:
    def __init__(
        self,
        sources: Sequence[Source],
        team: Team,
        cloud: Cloud,
        census: Census,
        placement: Placement,
        timers: Timers,
    ) -> None:
        self._sources, self._ranks, self._cloud = sources, team.size, cloud
        self._census, self._placement, self._timers = census, placement, timers

    def release(self, time: float) -> None:
        """Adds the particles that are due by this time, and brings the ledger up to date. Collective."""
        uncounted = False
        for source in self._sources:
            if source.drawn >= source.total or (due := source.due(time)) <= source.drawn:
                continue
            if (
                self._placement.balances
                and due - source.drawn > TOLERANCE * self._census.ledger.in_flight + FEW
            ):
                self._add_in_portions(source, due, time)
            else:
                self._add(source, due, time)
                uncounted = True
        if uncounted:
            with self._timers.apart("Release"):
                self._census.take(read=False)

    def _add_in_portions(self, source: Source, due: int, time: float) -> None:
        """A large release may all land on one rank, so it is shared out a rank's worth at a time."""
        share = -(-(due - source.drawn) // self._ranks)
        portion = max(share, SMALLEST_PORTION)
        self._cloud.reserve(self._cloud.count + share)
        for first in range(source.drawn, due, portion):
            self._add(source, min(first + portion, due), time)
            with self._timers("Balance"):
                self._census.take(read=False)
                self._placement.share_out()

    def _add(self, source: Source, due: int, time: float) -> None:
        census, overlapping = self._census, source.overlapping
        with self._timers.apart("Release"):
            added, outside = source.release(self._cloud, due, time)
        census.released += added
        census.outside += outside
        census.overlapping += source.overlapping - overlapping
        self._placement.unsorted += added
