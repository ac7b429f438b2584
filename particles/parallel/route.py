"""Sends rows to the ranks that they name, and brings answers back."""

import numpy as np

from particles.backend.base import Backend
from particles.parallel.team import Counts, Team
from solvers.arrays import Array


class Route:
    """Who sends how many rows to whom; worked out once, then used for any number of arrays. Collective.

    `ranks` is an int32 array of the backend, with a destination for each row, or -1 for a row that stays
    out of it. With `direct`, device buffers go straight to MPI; otherwise through pinned host memory.
    """

    def __init__(self, team: Team, backend: Backend, ranks: Array, direct: bool = False) -> None:
        self._team, self._backend, self._direct = team, backend, direct
        self._sending: Counts = {}
        self.order = ranks  # the rows that are sent, in the order of sending
        if len(ranks):
            order, start = backend.group(ranks, team.size)
            counts = np.diff(backend.download(start[:-1]))
            self._sending = {int(rank): int(counts[rank]) for rank in np.flatnonzero(counts)}
            self.order = order[: int(counts.sum())]
        self._receiving, self.total = team.announce(self._sending)
        self.received = sum(self._receiving.values())

    def sources(self) -> np.ndarray:
        """On the host, the rank that each received row came from. Not collective."""
        return np.repeat(np.array(list(self._receiving), np.int32), list(self._receiving.values()))

    def send(self, rows: Array) -> Array:
        """The rows that come to this rank, grouped by their source."""
        return self.send_ordered(self._backend.take(self._backend.xp.ascontiguousarray(rows), self.order))

    def send_ordered(self, rows: Array) -> Array:
        """Like `send`, for rows that are already in `order`."""
        return self._move(rows, self._sending, self._receiving)

    def reply(self, answers: Array) -> Array:
        """Takes an answer to each received row; gives the answer to each sent one, in `order`."""
        return self._move(answers, self._receiving, self._sending)

    def ask(self, answers: Array) -> Array:
        """Like `reply` where every row was sent, but with the answers in the order of the rows."""
        replies = self.reply(answers)
        out = self._backend.xp.empty(replies.shape, replies.dtype)
        self._backend.put(out, self.order, replies)
        return out

    def _move(self, rows: Array, sending: Counts, receiving: Counts) -> Array:
        xp = self._backend.xp
        arrived = xp.empty((sum(receiving.values()), *rows.shape[1:]), rows.dtype)
        if not sending and not receiving:
            return arrived
        rows = xp.ascontiguousarray(rows)
        if xp is np or self._team.size == 1:
            self._team.swap(rows, sending, arrived, receiving)
        elif self._direct:
            xp.cuda.get_current_stream().synchronize()  # MPI does not know about our stream
            self._team.swap(rows, sending, arrived, receiving)
        else:
            import cupyx

            outgoing, incoming = (cupyx.empty_pinned(a.shape, a.dtype) for a in (rows, arrived))
            if len(rows):
                rows.get(out=outgoing)
            self._team.swap(outgoing, sending, incoming, receiving)
            if len(arrived):
                arrived.set(incoming)
                xp.cuda.get_current_stream().synchronize()  # before the pinned buffer is reused
        return arrived
