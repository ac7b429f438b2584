"""The fields that a running solver hands over, step by step."""

from collections.abc import Mapping
from typing import TypeAlias

from solvers.arrays import Array
from solvers.flows.base import Terms, TrackedFlow, difference_weights
from solvers.mesh import Mesh

REMEMBERED = 3  # fields, for a derivative of second order

History: TypeAlias = list[tuple[float, Array]]


class LiveFlow(TrackedFlow):
    """Has the latest fields at any time. They are the solver's own arrays, which it may overwrite.

    Once the rate of the velocity or of a scalar has been asked for, it keeps copies of the last three. The
    rate is zero while it has one, of first order with two, and then of second order for any steps.
    """

    def __init__(self, mesh: Mesh, velocity: Array, scalars: Mapping[str, Array] | None = None) -> None:
        self.mesh, self.velocity = mesh, velocity
        self._scalars = dict(scalars or {})
        self._time: float | None = None
        self._histories: dict[str | None, History] = {}  # by scalar; None is the velocity

    def give(self, time: float, velocity: Array, scalars: Mapping[str, Array] | None = None) -> None:
        """Takes arrays of the backend. Scalars that are not given stay as they were."""
        self._time, self.velocity = time, velocity
        self._scalars |= scalars or {}
        for scalar, history in self._histories.items():
            _remember(history, time, self._latest(scalar))

    def history(self, scalar: str | None = None) -> History:
        """The times and fields that it has kept, oldest first."""
        return list(self._histories.get(scalar, ()))

    def restore(self, history: History, scalar: str | None = None) -> None:
        """Takes over the arrays of an earlier `history`."""
        if history:
            self._histories[scalar] = history[-REMEMBERED:]

    def at(self, time: float) -> Array:
        return self.velocity

    def rate_terms(self, time: float, scalar: str | None = None) -> Terms:
        history = self._histories.setdefault(scalar, [])
        if not history:
            if self._time is None:
                return [(0.0, self._latest(scalar))]
            _remember(history, self._time, self._latest(scalar))
        times, fields = zip(*history, strict=True)
        return list(zip(difference_weights(times, times[-1]), fields, strict=True))

    @property
    def scalar_names(self) -> tuple[str, ...]:
        return tuple(self._scalars)

    def scalar_terms(self, name: str, time: float) -> Terms:
        return [(1.0, self._scalars[name])]

    def scalars(self, time: float) -> dict[str, Array]:
        return dict(self._scalars)

    def _latest(self, scalar: str | None) -> Array:
        return self.velocity if scalar is None else self._scalars[scalar]


def _remember(history: History, time: float, field: Array) -> None:
    if history and history[-1][1].shape != field.shape:  # the solver has changed its order
        history.clear()
    if history and history[-1][0] == time:
        history.pop()
    history[:] = [*history[1 - REMEMBERED :], (time, field.copy())]
