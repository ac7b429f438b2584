"""The snapshots of a stored variable that are in use."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeAlias

import numpy as np

from solvers.arrays import Array, ArrayModule, Floats, Ints, aligned_empty
from solvers.errors import InputError
from solvers.flows.base import Terms
from solvers.flows.blocks import blocks
from solvers.mesh.fingerprint import fingerprint
from solvers.mesh.source import FieldSource

LARGE = 1 << 25  # bytes; a larger snapshot is read ahead into the system's cache, and not into our memory
MOST_PIECES, FEWEST_IN_PIECE = 16, 512  # a snapshot is read in pieces of elements, to need little room

Piece: TypeAlias = tuple[slice, Floats]


class Snapshots:
    """Of some elements, each in the precision of its file, or in `single`; perhaps of one `component`."""

    def __init__(
        self,
        source: FieldSource,
        name: str,
        elements: Ints,
        xp: ArrayModule,
        single: bool,
        component: int | None = None,
    ) -> None:
        self._source, self._name, self._elements, self._xp = source, name, elements, xp
        self._single, self._component = single, component
        self._held: dict[int, Array] = {}
        self._sum: Array = None
        self._order: int | None = None
        self._reader: ThreadPoolExecutor | None = None
        self._ahead: dict[int, Future[list[Piece]]] = {}  # at most one
        self._expected: int | None = None  # the snapshot that we or the system are reading ahead

    def terms(self, snapshots: Sequence[int | None], weights: Sequence[float]) -> Terms:
        """`snapshots` are all that are in use; any others may give way."""
        pairs = [(w, s) for w, s in zip(weights, snapshots, strict=True) if w and s is not None]
        for _, snapshot in pairs:
            if snapshot not in self._held:
                self._load(snapshot, snapshots)
        if len({self._held[snapshot].dtype for _, snapshot in pairs}) > 1:  # the solver changed its precision
            self._held |= {s: self._xp.ascontiguousarray(self._held[s], np.float64) for _, s in pairs}
        return [(weight, self._held[snapshot]) for weight, snapshot in pairs]

    def blend(self, terms: Terms) -> Array:
        """Their sum, in double precision. The next call may overwrite it."""
        first = terms[0][1]
        if len(terms) == 1 and first.dtype == np.float64:
            return first
        if self._sum is None:
            self._sum = aligned_empty(first.shape, xp=self._xp)
        for block in blocks(first.shape, self._xp):
            parts = (
                weight * self._xp.ascontiguousarray(values[block], np.float64) for weight, values in terms
            )
            self._sum[block] = sum(parts)
        return self._sum

    def read_ahead(self, coming: Sequence[int | None]) -> None:
        """Read the first that is not held on another thread. An error waits until that one is needed."""
        snapshot = next((snapshot for snapshot in coming if snapshot not in self._held), None)
        if snapshot is None or snapshot == self._expected:
            return
        self._reader = self._reader or ThreadPoolExecutor(1, thread_name_prefix="snapshots")
        for stale in self._ahead.values():
            stale.cancel()
        self._ahead, self._expected = {}, snapshot
        expect = getattr(self._source, "expect", None)
        if expect and any(values.nbytes > LARGE for values in self._held.values()):
            self._reader.submit(expect, snapshot, self._name, self._elements)
        else:
            self._ahead[snapshot] = self._reader.submit(lambda: list(self._read(snapshot)))

    def close(self) -> None:
        if self._reader:
            self._reader.shutdown(cancel_futures=True)
        self._reader, self._ahead, self._expected = None, {}, None

    def _read(self, snapshot: int) -> Iterator[Piece]:
        count = len(self._elements)
        step = max(FEWEST_IN_PIECE, -(-count // MOST_PIECES))
        for first in range(0, max(count, 1), step):
            rows = slice(first, first + step)
            yield rows, self._source.read(snapshot, self._name, self._elements[rows], native=True)

    def _load(self, snapshot: int, in_use: Sequence[int | None]) -> None:
        """Into the buffer of one that is no longer in use, so that memory never holds more."""
        stale = self._held.keys() - in_use
        buffer = self._held.pop(stale.pop()) if stale else None
        if buffer is None and (other := next(iter(self._held.values()), None)) is not None:
            buffer = aligned_empty(other.shape, other.dtype, self._xp)
        if snapshot == self._expected:
            self._expected = None
        if buffer is None or snapshot in self._ahead or not self._read_in_place(snapshot, buffer):
            buffer = self._assemble(snapshot, buffer)
        self._held[snapshot] = buffer

    def _read_in_place(self, snapshot: int, buffer: Array) -> bool:
        read_into = getattr(self._source, "read_into", None)
        if read_into is None or self._xp is not np:
            return False
        return read_into(snapshot, self._name, self._elements, buffer)

    def _assemble(self, snapshot: int, buffer: Array) -> Array:
        for rows, values in (
            self._ahead.pop(snapshot).result() if snapshot in self._ahead else self._read(snapshot)
        ):
            self._require_one_order(values.shape[-1] - 1, snapshot)
            if self._component is not None:
                values = values[:, self._component : self._component + 1]
            values = self._narrowed(values, snapshot)
            if buffer is None or buffer.dtype != values.dtype:
                assert rows.start == 0, "a snapshot has one precision"
                buffer = aligned_empty((len(self._elements), *values.shape[1:]), values.dtype, self._xp)
            buffer[rows] = self._xp.asarray(values)
        return buffer

    def _require_one_order(self, order: int, snapshot: int) -> None:
        self._order = self._order or order
        if order != self._order:
            raise InputError(
                f"{self._name} has order {order} at time {self._source.times[snapshot]:.10g},"
                f" but {self._order} in other snapshots; a series must keep one order"
            )

    def _narrowed(self, values: Floats, snapshot: int) -> np.ndarray:
        try:
            with np.errstate(over="raise"):
                return np.ascontiguousarray(values, np.float32 if self._single else None)
        except FloatingPointError:
            raise InputError(
                f"{self._name} at time {self._source.times[snapshot]:.10g} is too large for single precision;"
                " set flow.precision to double"
            ) from None


class Velocity(Snapshots):
    """Also gives the fingerprint of a snapshot, as it was when it was read."""

    def __init__(self, source: FieldSource, name: str, elements: Ints, xp: ArrayModule, single: bool) -> None:
        super().__init__(source, name, elements, xp, single)
        self._fingerprints: dict[int, Floats] = {}

    def fingerprint(self, snapshot: int) -> Floats:
        if snapshot not in self._fingerprints:
            held = self._held.get(snapshot)
            pieces = self._read(snapshot) if held is None else [(slice(None), held)]
            parts = [fingerprint(self._elements[rows], values) for rows, values in pieces]
            self._fingerprints[snapshot] = np.sum(parts, axis=0)
        return self._fingerprints[snapshot]

    def _read(self, snapshot: int) -> Iterator[Piece]:
        """A fingerprint costs as much as the reading, so it is left for later if what we hold will do."""
        parts = []
        for rows, values in super()._read(snapshot):
            if self._xp is not np or (self._single and values.dtype != np.float32):
                parts.append(fingerprint(self._elements[rows], values))
            yield rows, values
        if parts:
            self._fingerprints.setdefault(snapshot, np.sum(parts, axis=0))
