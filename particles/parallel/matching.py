"""Pairs ranks that have too much with ranks that have too little, with no table of all ranks."""

import numpy as np

from particles.parallel.team import Team


def match(team: Team, surplus: int, room: int) -> dict[int, int]:
    """How much of its surplus this rank should give to each other rank. Collective.

    The surpluses lie end to end on a line, shrunk if there is too little room, and the room lies beside them.
    Each rank looks after one block of that line, and tells the givers in it whose room is there.
    """
    offered, wanted = team.reduce(np.array([surplus, room], np.int64)).tolist()
    length = min(offered, wanted)
    if not length:
        return {}
    block = -(-length // team.size)
    given, taken = team.offset(surplus), team.offset(room)
    spans = [
        (given * length // offered, (given + surplus) * length // offered),
        (min(taken, length), min(taken + room, length)),
    ]

    exchange = team.exchange()
    keepers = {k for start, end in spans if end > start for k in range(start // block, -(-end // block))}
    exchange.send({keeper: np.array(spans, np.uint64).ravel() for keeper in keepers})
    told = exchange.finish()

    lower, upper = team.rank * block, (team.rank + 1) * block
    ranks = np.array(list(told), np.int64)
    edges = np.array(list(told.values()), np.int64).reshape(-1, 4).clip(lower, upper)
    takers = edges[:, 3] > edges[:, 2]
    ranks_taking, starts, ends = ranks[takers], edges[takers, 2], edges[takers, 3]
    advice = {}
    for giver, (start, end) in zip(told, edges[:, :2].tolist(), strict=True):
        if end > start:
            beside = slice(ends.searchsorted(start, "right"), starts.searchsorted(end))
            shares = ends[beside].clip(max=end) - starts[beside].clip(min=start)
            advice[giver] = np.column_stack([ranks_taking[beside], shares]).astype(np.uint64).ravel()

    exchange = team.exchange()
    exchange.send(advice)
    gifts: dict[int, int] = {}
    for pairs in exchange.finish().values():
        for taker, share in pairs.reshape(-1, 2).tolist():
            gifts[taker] = gifts.get(taker, 0) + share
    return gifts
