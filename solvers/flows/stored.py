"""A flow read from a solver's snapshots."""

import numpy as np

from solvers.arrays import Array, ArrayModule, Floats
from solvers.errors import InputError
from solvers.flows.base import Terms, TrackedFlow
from solvers.flows.snapshots import Snapshots, Velocity
from solvers.flows.timeline import Timeline
from solvers.mesh import Mesh
from solvers.mesh.source import FieldSource


class StoredFlow(TrackedFlow):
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
        single: bool = False,
    ) -> None:
        assert mesh.ids is not None
        components = source.variables.get("velocity")
        if components is None:
            held = ", ".join(source.variables) or "no variables"
            raise InputError(f"{source.paths[0]}: has no velocity (it holds {held}); give files that have it")
        if components != mesh.dim:
            raise InputError(f"{source.paths[0]}: velocity has {components} components on a {mesh.dim}D mesh")
        self.source, self.mesh, self.xp, self.single = source, mesh, xp, single
        self.timeline = Timeline(source.times, interpolation, period)
        self.span, self.slack = self.timeline.span, self.timeline.slack
        self.steady = self.timeline.width == 1
        self._velocity = Velocity(source, "velocity", mesh.ids, xp, single)
        self._scalars = {
            name if count == 1 else f"{name}_{index + 1}": Snapshots(
                source, name, mesh.ids, xp, single, index
            )
            for name, count in source.variables.items()
            if name != "velocity"
            for index in range(count)
        }
        self._time: float | None = None
        self._start: float | None = None
        self._terms: Terms = []

    def terms(self, time: float) -> Terms:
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
                self._velocity.read_ahead([*snapshots[1:], self.timeline.snapshot(positions[-1] + 1)])
            elif time < self._start:
                self._velocity.read_ahead([*snapshots[-2::-1], self.timeline.snapshot(positions[0] - 1)])
        return self._terms

    def at(self, time: float) -> Array:
        """The velocity, [element][component][t][s][r]. The next call may overwrite it."""
        return self._velocity.blend(self.terms(time))

    def rate_terms(self, time: float, scalar: str | None = None) -> Terms:
        """Of the interpolant in time."""
        positions, weights = self.timeline.slopes(time)
        if scalar is None:
            self.terms(time)  # which must know of any snapshot that gives way
        held = self._velocity if scalar is None else self._scalars[scalar]
        return held.terms([self.timeline.snapshot(position) for position in positions], weights)

    @property
    def scalar_names(self) -> tuple[str, ...]:
        """Every other variable; a vector as name_1, name_2, ..."""
        return tuple(self._scalars)

    def scalar_terms(self, name: str, time: float) -> Terms:
        return self._scalars[name].terms(*self._window(time)[1:])

    def scalars(self, time: float) -> dict[str, Array]:
        """Each [element][t][s][r], at its own order. The next call may overwrite them."""
        return {name: held.blend(self.scalar_terms(name, time))[:, 0] for name, held in self._scalars.items()}

    def verify(self, start: float, end: float, scalars: bool) -> None:
        """Reads every snapshot that a run between these times needs, to meet any damage now."""
        assert self.mesh.ids is not None
        for snapshot in map(self.timeline.snapshot, self.timeline.needed(start, end)):
            for name in self.source.variables if scalars else ["velocity"]:
                if snapshot is not None:
                    self.source.read(snapshot, name, self.mesh.ids, native=True)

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
        method = "cubic" if self.timeline.width == 4 else "linear"
        looped = ", looped" * (self.span is None)
        return f"{len(times)} snapshots, t = {times[0]:.7g} to {times[-1]:.7g}, {spacing} apart, {method}{looped}"

    def close(self) -> None:
        """Stop reading ahead."""
        self._velocity.close()

    def _window(self, time: float) -> tuple[range, list[int | None], list[float]]:
        positions, weights = self.timeline.window(time)
        return positions, [self.timeline.snapshot(position) for position in positions], weights
