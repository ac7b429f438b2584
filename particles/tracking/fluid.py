"""A flow, as the particles see it."""

from typing import Any

import numpy as np

from particles.findpts.engine import Engine
from particles.findpts.inputs import as_field
from particles.findpts.interpolation import Field
from particles.tracking.cloud import Cloud
from particles.tracking.schedule import Schedule
from solvers.arrays import Array, Ints
from solvers.errors import InputError
from solvers.flows import Flow

# Blending snapshots at the nodes is one pass over memory; at the particles, it is one more interpolation
# for each. They cost the same at about this many particles an element.
CROSSOVER = 12


class Fluid:
    def __init__(self, flow: Flow, engine: Engine) -> None:
        self.flow, self._engine, self._backend = flow, engine, engine.backend
        self.steady = bool(getattr(flow, "steady", False))
        self._latest: tuple[Any, Field] | None = None  # what the flow last gave, if it needed no copy
        self._blend: tuple[float, Field] | None = None
        self._sum: Array = None

    def require_span(self, schedule: Schedule) -> None:
        span = getattr(self.flow, "span", None)
        if span is None:
            return
        allowance = getattr(self.flow, "slack", 1e-9 * max(*map(abs, span), span[1] - span[0]))
        for key, time in (("start", schedule.start), ("end", schedule.end)):
            if not span[0] - allowance <= time <= span[1] + allowance:
                raise InputError(
                    f"time.{key} = {time:.10g} is outside the flow's data, which run from t = {span[0]:.10g} to "
                    f"{span[1]:.10g}. Change it, or set flow.period to loop the series"
                )

    def at(self, time: float, particles: int = 0) -> Field:
        """The velocity. `particles`, the count on all ranks, decides where snapshots are blended."""
        if self.steady and self._latest:
            return self._latest[1]
        terms = self.flow.terms(time) if hasattr(self.flow, "terms") else [(1.0, self.flow.at(time))]
        if len(terms) == 1:
            return self._single(terms[0][1])
        field = Field(self._backend, terms)
        if particles < CROSSOVER * self._engine.element_count:
            return field
        if self._blend is None or self._blend[0] != time:
            self._sum = self._backend.empty(terms[0][1].shape) if self._sum is None else self._sum
            self._blend = (time, field.blended(self._sum))
        return self._blend[1]

    def scalars(self, time: float) -> dict[str, Field]:
        given = self.flow.scalars(time) if hasattr(self.flow, "scalars") else {}
        fields = {
            name: as_field(self._backend, self.flow.mesh, values, name) for name, values in given.items()
        }
        return {name: Field(self._backend, [(1.0, values)]) for name, values in fields.items()}

    def frozen_on_host(self, time: float, elements: Ints) -> Field:
        """A copy of the velocity on a few elements, which it numbers from 0."""
        backend, rows = self._backend, self._backend.upload(elements.astype(np.int32))
        terms = [
            (weight, backend.download(backend.take(values, rows))) for weight, values in self.at(time).terms
        ]
        return Field(backend.host, terms)

    def sample(self, field: Field, cloud: Cloud, out: Array, any_remote: bool) -> None:
        """The field at each particle, into `out`. Collective if any rank may hold a remote particle."""
        columns = cloud.columns
        owner = columns["owner"] if any_remote else None
        field.evaluate(columns["element"], columns["ref"], out, None, owner, cloud.rank, cloud.count)
        if any_remote:
            rows = cloud.remote_rows()
            remote = self._engine.remote_points(rows, columns["owner"], columns["element"], columns["ref"])
            self._engine.interpolate_remote(field, remote, out)

    def checked(self, velocity: Any) -> Array:
        """A velocity field as an array of the backend; itself, if it already is one."""
        mesh = self.flow.mesh
        values = as_field(self._backend, mesh, velocity, "the flow's velocity")
        if values.shape[1] != mesh.dim:
            raise InputError(
                f"the flow's velocity has {values.shape[1]} components, but the mesh is {mesh.dim}D"
            )
        return values

    def _single(self, given: Any) -> Field:
        if self._latest and self._latest[0] is given:
            return self._latest[1]
        values = self.checked(given)
        field = Field(self._backend, [(1.0, values)])
        self._latest = (given, field) if values is given or self.steady else None
        return field
