"""Decides when particles are shared out among the ranks, and which, and when loans are revised."""

import numpy as np

from particles.parallel.matching import match
from particles.parallel.team import Team
from particles.tracking.cloud import Cloud
from particles.tracking.crowds import Crowds
from particles.tracking.loans import Loans
from solvers.arrays import Ints

# A rank may have this share more than the mean, or this many particles, which cost less than a loan's messages.
TOLERANCE, FEW = 0.1, 256
MAX_PAUSE = 64  # steps between attempts that do not help, as when no element is crowded enough to lend

# Revising the loans costs about this share of a step, and this many particle-steps a rank besides. It is done
# once the particles that ask their owners, at about twice the cost of the others, have wasted as much.
REVISION_SHARE, REVISION_FIXED = 0.05, 2000
MAX_TERM = 32  # steps, after which loans are revised anyway, to give back the copies that have emptied


def is_overloaded(held: int, mean: float) -> bool:
    return held > mean + max(TOLERANCE * mean, FEW)


class Balancer:
    """All ranks decide alike, from the census."""

    def __init__(self, team: Team, cloud: Cloud, loans: Loans) -> None:
        self._team, self._cloud, self._loans = team, cloud, loans
        self.lending = False  # on any rank
        self._pause = self._since_sharing = 0  # steps
        self._since_revision = self._wasted = 0

    def sharing_due(self, overloaded: bool) -> bool:
        """Called once a step. Attempts that follow each other closely are spaced ever wider."""
        self._since_sharing += 1
        if not overloaded or self._since_sharing <= self._pause:
            return False
        hurried = self._since_sharing <= 2 * self._pause + 1
        self._pause = min(2 * self._pause + 1, MAX_PAUSE) if hurried else 0
        self._since_sharing = 0
        return True

    def revision_due(self, asking: int, everyone: int) -> bool:
        """Called once a step while there are loans."""
        self._since_revision += 1
        self._wasted += asking
        price = REVISION_SHARE * everyone + REVISION_FIXED * self._team.size
        return self._wasted > price or self._since_revision >= MAX_TERM

    def gifts(self, mine: int, everyone: int) -> tuple[Ints, Ints] | None:
        """Rows of this rank's most crowded elements, and a rank for each; None if no rank gives any. Collective."""
        team, crowd = self._team, self._loans.crowd
        mean, surplus, crowds = -(-everyone // team.size), 0, None
        if is_overloaded(mine, everyone / team.size):
            crowds = Crowds(self._cloud)
            surplus = min(mine - mean, int(crowds.counts[crowds.counts >= crowd].sum()))
        gifts = match(team, surplus, mean - mine if mean - mine >= crowd else 0)
        if not team.total(len(gifts)):
            return None
        ranks = np.repeat(np.array(list(gifts), np.int32), list(gifts.values()))
        return crowds.rows(len(ranks)) if crowds else np.zeros(0, np.int32), ranks

    def revise(self) -> int:
        """Has each rank borrow what it now needs. Gives how many particles must still ask. Collective."""
        asking = self._loans.revise(Crowds(self._cloud))
        asking, copies = self._team.reduce(np.array([asking, self._loans.count], np.int64)).tolist()
        self.lending = copies > 0
        self._since_revision = self._wasted = 0
        return asking
