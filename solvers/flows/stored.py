"""A flow read from a solver's snapshots."""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from solvers.arrays import Array, ArrayModule, Floats, Ints, aligned_empty
from solvers.errors import InputError
from solvers.flows.blocks import blocks
from solvers.flows.timeline import Timeline
from solvers.mesh import Mesh
from solvers.mesh.fingerprint import fingerprint
from solvers.mesh.source import FieldSource


class StoredFlow:
    """The snapshots of `source` on `mesh`, which is any share of its elements.

    One snapshot is frozen. A series is interpolated (linear, cubic, or auto: cubic from four snapshots),
    and loops if it has a `period`. Time may run either way. No call is collective.
    """

    def __init__(
        self,
        source: FieldSource,
        mesh: Mesh,
        xp: ArrayModule = np,
        *,
        interpolation: str = "auto",
        period: float | None = None,
    ) -> None:
        assert mesh.ids is not None
        components = source.variables.get("velocity")
        if components is None:
            held = ", ".join(source.variables) or "no variables"
            raise InputError(f"{source.paths[0]}: has no velocity (it holds {held}); give files that have it")
        if components != mesh.dim:
            raise InputError(f"{source.paths[0]}: velocity has {components} components on a {mesh.dim}D mesh")
        self.source, self.mesh = source, mesh
        self._timeline = Timeline(source.times, interpolation, period)
        self.span, self.slack = self._timeline.span, self._timeline.slack
        self.steady = self._timeline.width == 1
        self._velocity = _Velocity(source, mesh.ids, xp)
        others = [name for name in source.variables if name != "velocity"]
        self._variables = {name: _Variable(source, name, mesh.ids, xp) for name in others}
        self._time: float | None = None
        self._start: float | None = None
        self._terms: list[tuple[float, Array]] = []

    def terms(self, time: float) -> list[tuple[float, Array]]:
        """One to four weights and snapshots, whose sum is `at(time)`. The next call may overwrite them."""
        if self._time is None or not (self.steady or time == self._time):
            self._time = None  # a failure leaves nothing half made in use
            positions, snapshots, weights = self._window(time)
            self._terms = self._velocity.terms(snapshots, weights)
            self._time = time
            # The direction is judged from the first call, because a scheme's stages may step back a little.
            if self._start is None:
                self._start = time
            elif time > self._start:
                self._velocity.read_ahead([*snapshots[1:], self._timeline.snapshot(positions[-1] + 1)])
            elif time < self._start:
                self._velocity.read_ahead([*snapshots[-2::-1], self._timeline.snapshot(positions[0] - 1)])
        return self._terms

    def at(self, time: float) -> Array:
        """The velocity, [element][component][t][s][r]. The next call may overwrite it."""
        return self._velocity.blend(self.terms(time))

    def scalars(self, time: float) -> dict[str, Array]:
        """Every other variable as [element][t][s][r], at its own order; a vector as name_1, name_2, ..."""
        _, snapshots, weights = self._window(time)
        fields = {}
        for name, variable in self._variables.items():
            field = variable.blend(variable.terms(snapshots, weights))
            if field.shape[1] == 1:
                fields[name] = field[:, 0]
            else:
                fields |= {f"{name}_{index + 1}": field[:, index].copy() for index in range(field.shape[1])}
        return fields

    def verify(self, start: float, end: float, scalars: bool) -> None:
        """Reads every snapshot that a run between these times needs, to meet any damage now."""
        first, last = (self._timeline.window(time)[0] for time in sorted((start, end)))
        positions = range(first.start, last.stop)[: len(self.source.times)]
        assert self.mesh.ids is not None
        for snapshot in map(self._timeline.snapshot, positions):
            for name in self.source.variables if scalars else ["velocity"]:
                if snapshot is not None:
                    self.source.read(snapshot, name, self.mesh.ids)

    def latest(self) -> int:
        """The snapshot that counted for most in the last velocity."""
        assert self._time is not None
        _, snapshots, weights = self._window(self._time)
        snapshot = snapshots[int(np.argmax(weights))]
        assert snapshot is not None
        return snapshot

    def fingerprint(self, snapshot: int) -> Floats:
        """Of this share of its velocity, as it was when it was read."""
        return self._velocity.fingerprint(snapshot)

    def __str__(self) -> str:
        times = self.source.times
        if self.steady:
            return f"one snapshot, of t = {times[0]:.7g}, frozen for all time"
        gaps = np.diff(times)
        spacing = f"{gaps.min():.4g}" + f" to {gaps.max():.4g}" * bool(gaps.max() > 1.01 * gaps.min())
        method = "cubic" if self._timeline.width == 4 else "linear"
        looped = ", looped" * (self.span is None)
        return f"{len(times)} snapshots, t = {times[0]:.7g} to {times[-1]:.7g}, {spacing} apart, {method}{looped}"

    def close(self) -> None:
        """Stop reading ahead."""
        self._velocity.close()

    def _window(self, time: float) -> tuple[range, list[int | None], list[float]]:
        positions, weights = self._timeline.window(time)
        return positions, [self._timeline.snapshot(position) for position in positions], weights


class _Variable:
    """The snapshots of one variable that are in use, in buffers that pass from one snapshot to the next."""

    def __init__(self, source: FieldSource, name: str, elements: Ints, xp: ArrayModule) -> None:
        self._source, self._name, self._elements, self._xp = source, name, elements, xp
        self._held: dict[int, Array] = {}
        self._sum: Array = None
        self._shape: tuple[int, ...] | None = None
        self._reader: ThreadPoolExecutor | None = None
        self._ahead: dict[int, Future[Floats]] = {}  # at most one

    def terms(self, snapshots: Sequence[int | None], weights: Sequence[float]) -> list[tuple[float, Array]]:
        pairs = zip(weights, snapshots, strict=True)
        return [
            (weight, self._load(snapshot, snapshots))
            for weight, snapshot in pairs
            if weight and snapshot is not None
        ]

    def blend(self, terms: list[tuple[float, Array]]) -> Array:
        (weight, first), *rest = terms
        if not rest:
            return first
        if self._sum is None:
            self._sum = aligned_empty(first.shape, xp=self._xp)
        for block in blocks(first.shape, self._xp):
            total = self._xp.multiply(first[block], weight, out=self._sum[block])
            for other_weight, other in rest:
                total += other_weight * other[block]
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
        return self._source.read(snapshot, self._name, self._elements)

    def _load(self, snapshot: int, in_use: Sequence[int | None]) -> Array:
        if snapshot not in self._held:
            values = self._ahead.pop(snapshot).result() if snapshot in self._ahead else self._read(snapshot)
            self._shape = self._shape or values.shape
            if values.shape != self._shape:
                time = self._source.times[snapshot]
                raise InputError(
                    f"{self._name} has order {values.shape[-1] - 1} at time {time:.10g},"
                    f" but {self._shape[-1] - 1} in other snapshots; a series must keep one order"
                )
            stale = self._held.keys() - in_use
            buffer = self._held.pop(stale.pop()) if stale else aligned_empty(values.shape, xp=self._xp)
            buffer[...] = self._xp.asarray(values)
            self._held[snapshot] = buffer
        return self._held[snapshot]


class _Velocity(_Variable):
    """Also keeps the fingerprint of each snapshot, as it was when first read."""

    def __init__(self, source: FieldSource, elements: Ints, xp: ArrayModule) -> None:
        super().__init__(source, "velocity", elements, xp)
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
