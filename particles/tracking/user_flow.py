"""A user's own flow object, of which only `mesh`, `at`, `span` and `scalars` count."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from particles.tracking.schedule import Schedule
from solvers.arrays import Array
from solvers.errors import InputError
from solvers.flows import Flow
from solvers.flows.base import Terms, TrackedFlow, difference_weights

# Half the width of a difference in time, in steps. Its error is then far below that of any scheme, and so
# is its rounding; but a field in single precision needs a wider one.
REACH = 1 / 64
REACH_IN_SINGLE = 1 / 4


class UserFlow(TrackedFlow):
    """`checked` brings a velocity, or a named scalar, to the backend. Set `schedule` before use."""

    schedule: Schedule | None = None

    def __init__(self, flow: Flow, checked: Callable[[Any, str | None], Array]) -> None:
        self._flow, self._checked, self.mesh = flow, checked, flow.mesh
        self.span = span_of(flow)
        if self.span:
            self.slack = 1e-9 * max(*map(abs, self.span), self.span[1] - self.span[0])
        self._latest_scalars: tuple[float, Mapping[str, Any]] | None = None
        self._differencing = False

    def at(self, time: float) -> Array:
        return self._flow.at(time)

    def terms(self, time: float) -> Terms:
        return [(1.0, self._lasting(self.at(time), None))]

    def rate_terms(self, time: float, scalar: str | None = None) -> Terms:
        """By differences of second order, which look neither outside the span nor before the run's start."""
        self._differencing = True
        times = self._stencil(time)

        def copy(moment: float) -> Array:
            return (self.terms(moment) if scalar is None else self.scalar_terms(scalar, moment))[0][1]

        fields = [copy(moment) for moment in times]
        self._latest_scalars = None
        self.at(time)  # so that the flow is left at the run's own time
        return list(zip(difference_weights(times, time), fields, strict=True))

    @property
    def scalar_names(self) -> tuple[str, ...]:
        return self._scalar_names

    def scalar_terms(self, name: str, time: float) -> Terms:
        scalars = self._scalars(time)
        if name not in scalars:
            raise InputError(
                f"the flow's scalars(time) lacks {name!r} at t = {time:.10g}; it must always give it"
            )
        return [(1.0, self._lasting(scalars[name], name))]

    def _lasting(self, given: Any, scalar: str | None) -> Any:
        """Once we call the flow at other times too, any of its arrays may be overwritten while in use."""
        return self._checked(given, scalar).copy() if self._differencing else given

    @cached_property
    def _scalar_names(self) -> tuple[str, ...]:
        assert self.schedule
        return tuple(self._scalars(self.schedule.start))

    @cached_property
    def _reach(self) -> float:
        assert self.schedule
        single = getattr(self.at(self.schedule.start), "dtype", None) == np.float32
        step = min(self.schedule.dt, self.span[1] - self.span[0] if self.span else np.inf)
        return (step or self.schedule.dt) * (REACH_IN_SINGLE if single else REACH)

    def _stencil(self, time: float) -> list[float]:
        assert self.schedule
        first, last = self.span or (-np.inf, np.inf)
        if self.schedule.sign > 0:
            first = self.schedule.start
        else:
            last = self.schedule.start
        h = max(self._reach, 16 * float(np.spacing(abs(time))))
        if time - h < first:
            return [time, time + h, time + 2 * h]
        if time + h > last:
            return [time - 2 * h, time - h, time]
        return [time - h, time + h]

    def _scalars(self, time: float) -> Mapping[str, Any]:
        if self._latest_scalars is None or self._latest_scalars[0] != time:
            method = getattr(self._flow, "scalars", None)
            if method is not None and not callable(method):
                raise InputError("the flow's `scalars` must be a method that takes a time; or rename it")
            given = method(time) if method else {}
            if not isinstance(given, Mapping):
                raise InputError(f"the flow's scalars(time) must give a mapping, not {type(given).__name__}")
            self._latest_scalars = time, given
        return self._latest_scalars[1]


def span_of(flow: Flow) -> tuple[float, float] | None:
    span = getattr(flow, "span", None)
    if span is None:
        return None
    try:
        first, last = map(float, span)
    except (TypeError, ValueError):
        first = last = np.nan
    if not first <= last:
        raise InputError(f"the flow's `span` must be its first and last time, not {span!r:.60}; or rename it")
    return first, last
