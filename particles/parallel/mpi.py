"""A team of MPI ranks.

Every operation is nonblocking and waited for in one loop, which also listens for a failed rank. So an
error anywhere ends every rank without MPI_Abort, and a waiting rank yields its core to a working one.
"""

import math
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from particles.parallel.exchange import Exchange, Parcel
from particles.parallel.launcher import PeerError
from particles.parallel.team import Counts, Reduction, Team, usable_cores
from solvers.arrays import Array
from solvers.errors import InputError

MAX_MESSAGE = 1 << 30  # bytes; MPI counts are 32-bit, so longer transfers go in pieces
PATIENCE = 0.005  # seconds of polling before a waiting rank starts to sleep

_OPERATIONS = {"sum": MPI.SUM, "min": MPI.MIN, "max": MPI.MAX}
_DATA_TAG = 2  # 0 and 1 carry exchanges, in turn
_ERRORS = (InputError, OSError, PeerError)


class _AlarmError(Exception):
    """Another rank has failed."""


class MpiTeam(Team):
    _key = MPI.Comm.Create_keyval(delete_fn=lambda comm, key, team: team._free())

    @classmethod
    def of(cls, comm: Any) -> "MpiTeam":
        """One team a communicator, so that many locators do not use up MPI's contexts."""
        if comm.Get_attr(cls._key) is None:
            comm.Set_attr(cls._key, cls(comm))
        return comm.Get_attr(cls._key)

    def __init__(self, comm: Any) -> None:
        super().__init__()
        self.rank, self.size = comm.rank, comm.size
        self._data, self._alarms = comm.Dup(), comm.Dup()
        self._exchanges = self._guards = self._depth = 0
        self._latest: Exchange | None = None  # it has sends under way between its calls
        self._abandoned: list[Any] = []  # requests, with their buffers, that a failure left open
        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        self.rank_in_node, self.ranks_in_node = node.rank, node.size
        claims = Counter(core for cores in node.allgather(usable_cores()) for core in cores)
        self.cores = max(1, int(sum(1 / claims[core] for core in usable_cores()) + 1e-9))
        node.Free()

    def _free(self) -> None:
        if not self._abandoned:
            self._data.Free()
            self._alarms.Free()

    def reduce(self, values: ArrayLike, how: Reduction = "sum") -> np.ndarray:
        result = np.array(values)
        self.traffic.collectives += 1
        self._wait([self._data.Iallreduce(MPI.IN_PLACE, result, _OPERATIONS[how])], result)
        return result

    def gather(self, rows: np.ndarray) -> np.ndarray:
        mine = np.ascontiguousarray(rows)
        counts = self.reduce(len(rows) * (np.arange(self.size) == self.rank))
        joined = np.empty((counts.sum(), *rows.shape[1:]), rows.dtype)
        sizes = counts * _row_bytes(rows)
        self.traffic.collectives += 1
        self._wait([self._data.Iallgatherv([mine, MPI.BYTE], [joined, sizes, MPI.BYTE])], mine, joined, sizes)
        return joined

    def offset(self, count: int) -> int:
        mine, below = np.array([count], np.int64), np.zeros(1, np.int64)
        self.traffic.collectives += 1
        self._wait([self._data.Iexscan(mine, below)], mine, below)
        return int(below[0]) if self.rank else 0

    def exchange(self) -> Exchange:
        self._exchanges = 1 - self._exchanges  # a fast rank may be one ahead
        self.traffic.collectives += 1
        self._latest = _MpiExchange(self, self._data, self._exchanges)
        return self._latest

    def swap(self, outgoing: Array, sending: Counts, incoming: Array, receiving: Counts) -> None:
        sends, receives = list(_pieces(outgoing, sending)), list(_pieces(incoming, receiving))
        kept = [[piece for rank, piece in pieces if rank == self.rank] for pieces in (sends, receives)]
        for source, target in zip(*kept, strict=True):
            target[...] = source
        sends, receives = (
            [(r, piece) for r, piece in pieces if r != self.rank] for pieces in (sends, receives)
        )
        requests = [self._data.Irecv([piece, MPI.BYTE], rank, _DATA_TAG) for rank, piece in receives]
        requests += [self._data.Isend([piece, MPI.BYTE], rank, _DATA_TAG) for rank, piece in sends]
        statuses = [MPI.Status() for _ in requests]
        self.wait_until(lambda: MPI.Request.Testall(requests, statuses), requests, outgoing, incoming)
        for (rank, piece), status in zip(receives, statuses, strict=False):
            if status.Get_count(MPI.BYTE) != len(piece):  # MPI objects only to a message that is too long
                raise InputError(
                    f"ranks {rank} and {self.rank} have arrays of different shape or precision; "
                    "give every rank's fields the same components, order and dtype"
                )
        self.messages_to.update(rank for rank, _ in sends)
        self.traffic.messages += len(sends)
        self.traffic.bytes += sum(len(piece) for _, piece in sends)

    def _wait(self, requests: list[Any], *buffers: Any) -> None:
        self.wait_until(lambda: MPI.Request.Testall(requests), requests, buffers)

    def wait_until(self, done: Callable[[], bool], *in_use: Any) -> None:
        """Polls. If any rank fails meanwhile, `in_use` is kept for good, since MPI may still write to it."""
        began = time.perf_counter()
        try:
            while not done():
                if self._alarms.Iprobe(MPI.ANY_SOURCE, self._guards):
                    raise _AlarmError
                if time.perf_counter() - began < PATIENCE:
                    os.sched_yield()
                else:
                    time.sleep(5e-5)
        except BaseException:
            self._abandoned.append(in_use)
            raise
        self.traffic.seconds += time.perf_counter() - began

    @contextmanager
    def guard(self) -> Iterator[None]:
        if self._depth:
            yield
            return
        self._depth += 1
        self._guards = (self._guards + 1) % 1024  # the tag of this block's alarms
        try:
            yield
            self.total(0)  # nobody leaves until all have got this far
        except _AlarmError:
            raise self._recover(None) from None
        except (Exception, KeyboardInterrupt) as error:
            agreed = self._recover(error)
            if agreed is error:
                raise
            raise agreed from None
        finally:
            self._depth -= 1

    def _recover(self, error: BaseException | None) -> BaseException:
        """Brings all ranks together and returns what each should raise: the lowest failed rank's error."""
        nothing = np.empty(0)
        others = [rank for rank in range(self.size) if rank != self.rank and error is not None]
        alarms = [self._alarms.Isend(nothing, rank, self._guards) for rank in others]
        failed = np.flatnonzero(self._alarms.allgather(error is not None))
        for rank in failed[failed != self.rank]:
            self._alarms.Recv(nothing, rank, self._guards)
        MPI.Request.Waitall(alarms)
        kind = next((k for k, known in enumerate(_ERRORS) if isinstance(error, known)), -1)
        kind, message = self._alarms.bcast((kind, str(error)), failed[0])
        self._abandoned.append((self._data, self._latest))  # they may hold half-finished operations
        self._data, self._exchanges = self._alarms.Dup(), 0
        if error is not None and self.rank == failed[0]:
            return error
        return _ERRORS[kind](message if kind >= 0 else f"rank {failed[0]} failed: {message}")


class _MpiExchange(Exchange):
    """The nonblocking consensus of Hoefler, Siebert and Lumsdaine: no rank hears from all the others.

    A send completes only once it is being received, and a rank joins the sum only once its sends have.
    """

    def __init__(self, team: MpiTeam, comm: Any, tag: int) -> None:
        super().__init__()
        self._team, self._comm, self._tag = team, comm, tag
        self._status = MPI.Status()
        self._requests: list[Any] = []  # each keeps its buffer alive
        self._closed = False
        self._sum: Any = None

    def send(self, parcels: Mapping[int, np.ndarray]) -> None:
        traffic = self._team.traffic
        for rank, words in parcels.items():
            if rank == self._team.rank:
                self._arrived.append((rank, words))
                continue
            self._requests.append(self._comm.Issend([words, MPI.UINT64_T], rank, self._tag))
            self._team.messages_to[rank] += 1
            traffic.messages += 1
            traffic.bytes += words.nbytes

    def close(self, counts: ArrayLike = (0,)) -> None:
        super().close(counts)
        self._closed = True

    def receive(self) -> list[Parcel]:
        self._team.wait_until(self._has_news, self)
        return super().receive()

    def _has_news(self) -> bool:
        """Waiting for this rank's own parcels to be taken lets its neighbours' arrive, to be handled together."""
        while message := self._comm.Improbe(MPI.ANY_SOURCE, self._tag, self._status):
            words = np.empty(self._status.Get_count(MPI.UINT64_T), np.uint64)
            self._requests.append(message.Irecv([words, MPI.UINT64_T]))
            self._arrived.append((self._status.source, words))
        if not MPI.Request.Testall(self._requests):
            return False
        self._requests.clear()
        if self._closed and self._sum is None:
            self._sum = self._comm.Iallreduce(MPI.IN_PLACE, self.totals)
        return bool(self._arrived) or (self._sum is not None and self._sum.Test())


def _row_bytes(rows: Array) -> int:
    return math.prod(rows.shape[1:]) * rows.dtype.itemsize


def _pieces(rows: Array, counts: Counts) -> Iterator[tuple[int, Array]]:
    """Each rank's rows as byte buffers, none longer than one message."""
    if not len(rows):
        return
    flat, size, start = rows.reshape(-1).view(np.uint8), _row_bytes(rows), 0
    for rank, count in counts.items():
        end = start + count * size
        for first in range(start, end, MAX_MESSAGE):
            yield rank, flat[first : min(end, first + MAX_MESSAGE)]
        start = end
