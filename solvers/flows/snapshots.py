"""The snapshots of a stored variable that are in use."""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from solvers.arrays import Array, ArrayModule, Floats, Ints, aligned_empty
from solvers.errors import InputError
from solvers.flows.base import Terms
from solvers.flows.blocks import blocks
from solvers.mesh.fingerprint import fingerprint
from solvers.mesh.source import FieldSource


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
        self._shape: tuple[int, ...] | None = None
        self._reader: ThreadPoolExecutor | None = None
        self._ahead: dict[int, Future[Floats]] = {}  # at most one

    def terms(self, snapshots: Sequence[int | None], weights: Sequence[float]) -> Terms:
        """`snapshots` are all that are in use; any others are let go."""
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
        if snapshot is not None and snapshot not in self._ahead:
            self._reader = self._reader or ThreadPoolExecutor(1, thread_name_prefix="snapshots")
            for stale in self._ahead.values():
                stale.cancel()
            self._ahead = {snapshot: self._reader.submit(self._read, snapshot)}

    def close(self) -> None:
        if self._reader:
            self._reader.shutdown(cancel_futures=True)
        self._reader, self._ahead = None, {}

    def _read(self, snapshot: int) -> Floats:
        return self._source.read(snapshot, self._name, self._elements, native=True)

    def _load(self, snapshot: int, in_use: Sequence[int | None]) -> None:
        self._held = {number: values for number, values in self._held.items() if number in in_use}
        values = self._ahead.pop(snapshot).result() if snapshot in self._ahead else self._read(snapshot)
        self._shape = self._shape or values.shape
        if values.shape != self._shape:
            time = self._source.times[snapshot]
            raise InputError(
                f"{self._name} has order {values.shape[-1] - 1} at time {time:.10g},"
                f" but {self._shape[-1] - 1} in other snapshots; a series must keep one order"
            )
        if self._component is not None:
            values = values[:, self._component : self._component + 1]
        self._held[snapshot] = self._xp.asarray(self._narrowed(values, snapshot))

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
    """Also keeps the fingerprint of each snapshot, as it was when first read."""

    def __init__(self, source: FieldSource, name: str, elements: Ints, xp: ArrayModule, single: bool) -> None:
        super().__init__(source, name, elements, xp, single)
        self._fingerprints: dict[int, Floats] = {}

    def fingerprint(self, snapshot: int) -> Floats:
        if snapshot not in self._fingerprints:
            self._read(snapshot)
        return self._fingerprints[snapshot]

    def _read(self, snapshot: int) -> Floats:
        values = super()._read(snapshot)
        if snapshot not in self._fingerprints:
            self._fingerprints[snapshot] = fingerprint(self._elements, values)
        return values
