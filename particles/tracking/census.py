"""Counts the particles of all ranks, which also tells every rank what the others need."""

from dataclasses import astuple, fields

import numpy as np

from particles.parallel.team import Team
from particles.tracking.balance import is_overloaded
from particles.tracking.cloud import Cloud, Counter
from particles.tracking.ledger import Ledger

LEDGER = len(fields(Ledger))
ASKED, MOVED, STUCK = map(int, (Counter.ASKED, Counter.MOVED, Counter.STUCK))


class Census:
    """Each rank makes a `tally`; the ranks sum them, with whatever collective is at hand; and each calls `accept`."""

    def __init__(self, team: Team, cloud: Cloud) -> None:
        self._team, self._cloud = team, cloud
        self.ledger = Ledger()
        self._earlier = astuple(self.ledger)  # what a checkpoint had counted
        self._counts: list[int] = []  # and what has been counted since

        # Of this rank.
        self._counters = [0] * len(Counter)  # the cloud's, as last read
        self.released = self.outside = self.overlapping = 0
        self.removed = 0  # particles that have ended, and that sorts have taken out
        self.ended = 0  # and those that are still in their rows
        self.moved = 0  # changes of element since the last sort
        self.stop_requested = False

        # Of all ranks.
        self.asking = 0  # particles that another rank interpolates and finds for
        self.overloaded = self.objections = self.stopping = False

    @property
    def held(self) -> int:
        """This rank's particles in flight."""
        return self._cloud.count - self.ended

    def tally(self, counters: list[int]) -> list[int]:
        """From the cloud's counters. Not collective."""
        self._counters = counters
        stuck, escaped, lost, evaporated, cut_short, objections = counters[STUCK:]
        self.ended = stuck + escaped + lost + evaporated - self.removed
        self.moved = counters[MOVED]
        # Particles in flight are counted from the rows, so that the ledger checks the migrations too.
        held, size = self._cloud.count - self.ended, self._team.size
        ledger = [
            self.released,
            held,
            stuck,
            escaped,
            lost,
            self.outside,
            cut_short,
            evaporated,
            self.overlapping,
        ]
        overloaded = size > 1 and is_overloaded(held, self.ledger.in_flight / size)
        return [*ledger, counters[ASKED], overloaded, objections, self.stop_requested]

    def accept(self, totals: list[int]) -> None:
        """Not collective."""
        counts = totals[:LEDGER]
        asking, overloaded, objections, stop = totals[LEDGER:]
        self.overloaded, self.objections, self.stopping = overloaded > 0, objections > 0, stop > 0
        if counts != self._counts:
            self._counts = counts
            self.ledger = ledger = Ledger(*map(int.__add__, counts, self._earlier))
            ended = ledger.stuck + ledger.escaped + ledger.lost + ledger.evaporated
            if ledger.released != ledger.in_flight + ended:
                raise RuntimeError(f"the ledger does not balance: {ledger}")
        self.asking = min(asking, self.ledger.in_flight)  # some may have evaporated since they were counted

    def take(self, read: bool) -> None:
        """All of it, with a collective of its own. To `read` the counters anew waits for the device."""
        counters = self._cloud.backend.download(self._cloud.counters).tolist() if read else self._counters
        self.accept(self._team.reduce(np.array(self.tally(counters), np.int64)).tolist())

    def note_sort(self, removed: int) -> None:
        """The cloud has been sorted, which took out so many that had ended. Not collective."""
        self.removed += removed
        self._cloud.counters[MOVED] = self._counters[MOVED] = self.moved = self.ended = 0

    def restore(self, earlier: Ledger) -> None:
        """Continues a checkpoint's ledger; its particles must be in the cloud. Collective."""
        self._earlier = astuple(Ledger(**{**vars(earlier), "in_flight": 0}))
        self.take(read=True)
