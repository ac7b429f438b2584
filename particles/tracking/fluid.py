"""A flow, as the particles see it."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from particles.findpts.engine import Engine
from particles.findpts.inputs import as_field
from particles.findpts.interpolation import Field
from particles.tracking.cloud import Cloud
from particles.tracking.schedule import Schedule
from particles.tracking.user_flow import UserFlow
from solvers.arrays import Array, Ints
from solvers.errors import InputError
from solvers.flows import Flow
from solvers.flows.base import Terms, TrackedFlow
from solvers.text import suggestion

# A GPU thread blends the snapshots of its own element, at the price of one more interpolation for each.
# With more particles an element than this, one pass over all nodes should cost less. The bits are the same.
CROSSOVER = 4


class Fluid:
    """A field that it gives is good until the same quantity is next asked for."""

    def __init__(self, flow: Flow, engine: Engine) -> None:
        self.flow, self._engine, self._backend = flow, engine, engine.backend
        self._source = flow if isinstance(flow, TrackedFlow) else UserFlow(flow, self.checked)
        self.steady, self.span = self._source.steady, self._source.span
        self._fields: dict[tuple[str | None, bool], Field] = {}  # by scalar, and whether it is a rate
        self._blend: tuple[float, Field] | None = None  # a time, and its snapshots summed at the nodes

    def require_span(self, schedule: Schedule) -> None:
        """Takes the run's schedule, which must lie within the flow's data."""
        if isinstance(self._source, UserFlow):
            self._source.schedule = schedule
        span, slack = self.span or (-np.inf, np.inf), self._source.slack
        for key, time in (("start", schedule.start), ("end", schedule.end)):
            if not span[0] - slack <= time <= span[1] + slack:
                raise InputError(
                    f"time.{key} = {time:.10g} is outside the flow's data, which run from t = {span[0]:.10g} to "
                    f"{span[1]:.10g}. Change it, or set flow.period to loop the series"
                )

    def at(self, time: float, particles: int = 0) -> Field:
        """The velocity. `particles`, the count on all ranks, decides where a GPU blends snapshots."""
        if self.steady and (None, False) in self._fields:
            return self._fields[None, False]
        field = self._field(self._source.terms(time))
        crowded = particles >= CROSSOVER * self._engine.element_count
        if self._backend.name != "gpu" or len(field.terms) == 1 or not crowded:
            return field
        if self._blend is None or self._blend[0] != time:
            self._blend = time, field.blended(self._blend[1].terms[0][1] if self._blend else None)
        return self._blend[1]

    def rate(self, time: float, scalar: str | None = None) -> Field | None:
        """The derivative in time, at a fixed place, of the velocity or a scalar; None if that is steady.

        It is a small difference of large numbers, and so is always taken in double precision.
        """
        if scalar is not None:
            self._require(scalar)
        if self._source.is_steady(scalar):
            return None
        return self._field(self._source.rate_terms(time, scalar), scalar, rate=True)

    def is_steady(self, scalar: str) -> bool:
        return self._source.is_steady(scalar)

    @property
    def scalar_names(self) -> tuple[str, ...]:
        return self._source.scalar_names

    def scalar(self, name: str, time: float) -> Field:
        """A field of one component. No other scalar is read or evaluated for it."""
        self._require(name)
        return self._field(self._source.scalar_terms(name, time), name)

    def scalars(self, time: float) -> dict[str, Field]:
        return {name: self.scalar(name, time) for name in self.scalar_names}

    def frozen_on_host(self, time: float, elements: Ints) -> Field:
        """A copy of the velocity on a few elements, which it numbers from 0."""
        backend, rows = self._backend, self._backend.upload(elements.astype(np.int32))
        field = self.at(time)
        terms = [(weight, backend.download(backend.take(values, rows))) for weight, values in field.terms]
        return Field(backend.host, terms, field.single)

    def sample(
        self, field: Field, cloud: Cloud, out: Array, any_remote: bool, gradient: Array = None
    ) -> None:
        """The field at each particle into `out`, and its gradient, (n, components, dim), if there is room.

        Collective if any rank may hold a remote particle.
        """
        columns, engine = cloud.columns, self._engine
        element, ref = columns["element"], columns["ref"]
        owner = columns["owner"] if any_remote else None
        field.evaluate(element, ref, out, None, owner, cloud.rank, cloud.count, gradient, engine.geometry)
        if any_remote:
            remote = engine.remote_points(cloud.remote_rows(), owner, element, ref)
            engine.interpolate_remote(field, remote, out, gradient)

    def checked(self, given: Any, scalar: str | None = None) -> Array:
        """A velocity field, or that of a scalar, as an array of the backend; itself, if it already is one."""
        mesh = self.flow.mesh
        if scalar is not None:
            return as_field(self._backend, mesh, given, scalar)
        values = as_field(self._backend, mesh, given, "the flow's velocity")
        if values.shape[1] != mesh.dim:
            raise InputError(
                f"the flow's velocity has {values.shape[1]} components, but the mesh is {mesh.dim}D"
            )
        return values

    def _require(self, scalar: str) -> None:
        if scalar not in self.scalar_names:
            advice = suggestion(scalar, self.scalar_names) if self.scalar_names else "it has none"
            raise InputError(f"the flow has no scalar {scalar}; {advice}")

    def _field(self, terms: Terms, scalar: str | None = None, rate: bool = False) -> Field:
        """The last field of this quantity is kept if it has the very same arrays, whatever they now hold."""
        known = self._fields.get((scalar, rate))
        if known is None or _identities(known.terms) != _identities(terms):
            if self._source.xp is not self._backend.xp:
                terms = [(weight, self.checked(values, scalar)) for weight, values in terms]
            known = self._fields[scalar, rate] = Field(self._backend, terms, self._source.single and not rate)
        return known


def _identities(terms: Iterable[tuple[float, Array]]) -> list[tuple[float, int]]:
    return [(weight, id(values)) for weight, values in terms]
