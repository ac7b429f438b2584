"""Sends rows to the ranks that they name, and brings answers back."""

from itertools import accumulate, pairwise

import numpy as np

from particles.backend.base import Backend
from particles.parallel.team import Counts, Team
from solvers.arrays import Array, Ints


class Route:
    """Who sends how many rows to whom; worked out once, then used for any number of arrays. Collective.

    `ranks` is an integer array, of the host or the backend, with a destination for each row, or -1 for a row
    that stays out of it. With `direct`, device buffers go straight to MPI; otherwise through the host.
    `cargo`, rows of 8-byte words on the host, takes the place of the notes that would announce the counts,
    which spares a message; what comes here is then in `self.cargo`.
    """

    def __init__(
        self,
        team: Team,
        backend: Backend,
        ranks: Array,
        direct: bool = False,
        cargo: np.ndarray | None = None,
    ) -> None:
        self._team, self._backend, self._direct = team, backend, direct
        if not isinstance(ranks, np.ndarray):
            ranks = backend.download(ranks) if len(ranks) else np.zeros(0, np.int32)
        order, self.sending = by_rank(ranks)
        self.order = backend.upload(order)  # the rows that are sent, in the order of sending
        if cargo is None:
            self.receiving, self.total = team.announce(self.sending)
        else:
            exchange, width = team.exchange(), cargo.shape[1]
            exchange.send(split(cargo.take(order, axis=0), self.sending))
            parcels = exchange.finish([len(order)])
            self.receiving = {rank: words.size // width for rank, words in parcels.items()}
            self.total = int(exchange.totals[0])
            self.cargo = np.concatenate(
                [cargo[:0], *(words.reshape(-1, width) for words in parcels.values())]
            )
        self.received = sum(self.receiving.values())

    def sources(self) -> np.ndarray:
        """On the host, the rank that each received row came from. Not collective."""
        return np.repeat(np.array(list(self.receiving), np.int32), list(self.receiving.values()))

    def send(self, rows: Array) -> Array:
        """The rows that come to this rank, grouped by their source."""
        return self.send_ordered(self._backend.take(self._backend.xp.ascontiguousarray(rows), self.order))

    def send_ordered(self, rows: Array) -> Array:
        """Like `send`, for rows that are already in `order`."""
        return self._move(rows, self.sending, self.receiving)

    def reply(self, answers: Array) -> Array:
        """Takes an answer to each received row; gives the answer to each sent one, in `order`."""
        return self._move(answers, self.receiving, self.sending)

    def ask(self, answers: Array) -> Array:
        """Like `reply` where every row was sent, but with the answers in the order of the rows."""
        replies = self.reply(answers)
        out = self._backend.xp.empty(replies.shape, replies.dtype)
        self._backend.put(out, self.order, replies)
        return out

    def _move(self, rows: Array, sending: Counts, receiving: Counts) -> Array:
        """It waits for the device at most once."""
        team, xp, shape = self._team, self._backend.xp, (sum(receiving.values()), *rows.shape[1:])
        if not sending and not receiving:
            return xp.empty(shape, rows.dtype)
        rows = xp.ascontiguousarray(rows)
        if xp is np or team.size == 1 or self._direct:
            arrived = xp.empty(shape, rows.dtype)
            if xp is not np and team.size > 1:
                xp.cuda.get_current_stream().synchronize()  # MPI does not know about our stream
            team.swap(rows, sending, arrived, receiving)
            return arrived
        import cupyx

        outgoing, incoming = cupyx.empty_pinned(rows.shape, rows.dtype), np.empty(shape, rows.dtype)
        if len(rows):
            rows.get(out=outgoing)
        team.swap(outgoing, sending, incoming, receiving)
        return self._backend.upload(incoming)  # CuPy stages it, so there is no buffer of ours to wait for


def by_rank(ranks: Ints) -> tuple[Ints, Counts]:
    """On the host: the rows with a rank of 0 or more, in order of it, and how many each rank has."""
    if not len(ranks):
        return np.zeros(0, np.int32), {}
    narrow = ranks.astype(np.int16) if ranks.max() < 2**15 else ranks  # which NumPy sorts in linear time
    order = narrow.argsort(kind="stable").astype(np.int32)
    ordered = narrow[order]
    ends = [*((ordered[1:] != ordered[:-1]).nonzero()[0] + 1).tolist(), len(order)]
    counts = {int(ordered[start]): end - start for start, end in pairwise([0, *ends]) if ordered[start] >= 0}
    return order[len(order) - sum(counts.values()) :], counts


def split(rows: Array, counts: Counts) -> dict[int, Array]:
    """Each rank's part of rows that are grouped by rank."""
    spans = pairwise(accumulate(counts.values(), initial=0))
    return {rank: rows[start:end] for rank, (start, end) in zip(counts, spans, strict=True)}
