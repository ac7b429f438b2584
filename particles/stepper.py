"""Particles inside a running flow solver."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from particles.output.records import Fates, Frame, make_fates, make_frame, with_diameters
from particles.parallel.joining import team_of
from particles.schema import load_config
from particles.tracking.ledger import Ledger
from particles.tracking.plan import Plan
from particles.tracking.schedule import Step
from particles.tracking.views import View, take_ended
from solvers.arrays import Array
from solvers.errors import InputError
from solvers.mesh import Mesh

OPEN_ENDED = 10**9  # steps, where the config gives no end


class _LiveFlow:
    def __init__(self, mesh: Mesh, velocity: Array) -> None:
        self.mesh, self.velocity = mesh, velocity

    def at(self, time: float) -> Array:
        return self.velocity


class Stepper:
    """Advances particles one step at a time, through velocities that a live solver hands over.

    `velocity` is the field at the start, [element][component][t][s][r]; `auto` boundaries and inlet seeds
    are decided from it. `config` is a mapping with a run's keys, less `flow` and `mesh`; `time.end` may be
    left out. Nothing is written to disk. With `comm`, each rank gives its own elements, and every call is
    collective. On the gpu backend, arrays in and out are CuPy's, and fields are not copied.
    """

    def __init__(
        self,
        mesh: Mesh,
        velocity: Array,
        config: Mapping[str, Any],
        *,
        comm: Any = None,
        backend: str = "auto",
        threads: int | None = None,
    ) -> None:
        self._team = team_of(comm)
        with self._team.guard():
            if not isinstance(config, Mapping) or "flow" in config:
                raise InputError("a Stepper's config is a mapping without `flow`; the solver is the flow")
            self._flow = _LiveFlow(mesh, velocity)
            given = {**config, "flow": self._flow}
            if isinstance(time := config.get("time"), Mapping) and "end" not in time:
                checked = load_config({**given, "time": {**time, "end": 1e299}}).time
                given["time"] = {**time, "end": (checked.start or 0) + OPEN_ENDED * checked.dt}
            settings = load_config(given)
            if settings.time.scheme == "rk4":
                raise InputError(
                    "rk4 needs the flow between steps, which a live solver lacks; use ab3 or etd3"
                )
            plan = Plan(settings, self._team, backend, threads)
            self._tracker, self._schedule = plan.tracker, plan.schedule
            self._time = self._schedule.start
            for source in self._tracker.sources:
                source.require_some_inside()
            self._tracker.release(self._time)
            self._tau_per_area = np.array([source.material.tau_per_area for source in self._tracker.sources])

    @property
    def time(self) -> float:
        return self._time

    @property
    def ledger(self) -> Ledger:
        """The count of particles over all ranks. Not collective."""
        return self._tracker.ledger

    @property
    def timings(self) -> dict[str, float]:
        """This rank's seconds in each row of the cost table. Not collective."""
        return self._tracker.timers.seconds()

    @property
    def boundaries(self) -> list[str]:
        """What was decided for the boundary faces, in words. Not collective."""
        return list(self._tracker.walls.decisions)

    def step(self, velocity: Array, dt: float | None = None) -> None:
        """Takes the velocity at `self.time`, and advances the particles by `dt`, by default the config's."""
        with self._team.guard():
            if dt is not None and not 0 < dt < np.inf:
                raise InputError(f"dt must be a positive number, not {dt}")
            signed = self._schedule.sign * float(dt or self._schedule.dt)
            self._tracker.require_stable(signed)
            self._flow.velocity = self._tracker.fluid.checked(velocity)
            self._tracker.advance(Step(self._time, signed, self._time + signed))
            self._time += signed

    def particles(self) -> Frame:
        """This rank's particles in flight. Whatever follows the fluid is taken from the last velocity given."""
        with self._team.guard():
            backend = self._tracker.engine.backend
            rows = View(self._tracker, self._time, self._tracker.config.output.fields).rows()
            return make_frame(
                self._time, with_diameters(rows, backend.upload(self._tau_per_area), backend.xp)
            )

    def take_fates(self) -> Fates:
        """This rank's particles that have ended since the last call, on the host. Not collective."""
        columns = with_diameters(take_ended(self._tracker), self._tau_per_area)
        return make_fates(columns, self._flow.mesh.tags.names)
