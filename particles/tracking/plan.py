"""From a config to a tracker that is ready for its first step, and what the user is told of it."""

from pathlib import Path

import numpy as np

from particles.backend import Backend, select_backend
from particles.config.flows import FlowSettings, symmetry_of
from particles.findpts.engine import Engine
from particles.findpts.partition import read_share
from particles.parallel.team import Team
from particles.schema import Config
from particles.schema.building import open_flow
from particles.tracking.axis import AXIS_TAG, is_axisymmetric
from particles.tracking.footprint import Footprint, in_units, require_disk
from particles.tracking.release import Source
from particles.tracking.schedule import Schedule
from particles.tracking.timers import Timers
from particles.tracking.tracker import Tracker
from particles.tracking.user_flow import span_of
from solvers.errors import InputError
from solvers.flows.base import TrackedFlow
from solvers.flows.stored import StoredFlow
from solvers.mesh import Mesh
from solvers.mesh.source import MeshSource

MAX_STEPS = 10**12
LISTED = 4  # intervals of lower order that the plan names
SORT_BYTES = 36  # a particle: keys, orders, spare columns and the lists of walkers


class Plan:
    """Does all that can fail on bad input, and writes nothing. Collective."""

    def __init__(
        self,
        config: Config,
        team: Team,
        backend: str,
        threads: int | None,
        *,
        live: bool = False,
        coupled: bool = False,
    ) -> None:
        """With `live`, a running solver hands over the flow and chooses the steps. `coupled` is the tracker's."""
        self.config, self.team = config, team
        self.backend, self._why = select_backend(backend, threads, team)
        if team.total(self.backend.name == "gpu") not in (0, team.size):
            self.backend, self._why = self.backend.host, "some ranks have no working GPU"
        self._mesh_bytes = 0.0
        timers = Timers(self.backend)
        with timers.apart("Setup"):
            self.flow = open_flow(config, self._share, self.backend.xp)
            self._stored = self.flow if isinstance(self.flow, StoredFlow) else None
            mesh = self.flow.mesh
            if not isinstance(mesh, Mesh) or mesh.rdim != mesh.dim:
                raise InputError(
                    f"particles need a flow on a Mesh of quadrilaterals in 2D or hexahedra, not {mesh}"
                )
            self.schedule = self._schedule(live)
            engine = Engine(mesh, team, self.backend, gpu_aware_mpi=config.parallel.gpu_aware_mpi)
            if not engine.element_count:
                raise InputError("the flow's mesh has no elements")
            engine.require_untangled(self._origin())
            self._settle_symmetry(engine)
            self.tracker = Tracker(config, self.flow, engine, self.schedule, timers, coupled)
            self.warnings = self.tracker.warnings
            once = sum(source.total for source in self.tracker.sources if source.group.release.rate is None)
            self._each = self.tracker.cloud.layout.bytes_a_particle() + SORT_BYTES
            self._each += 8 * mesh.dim * self.tracker.scheme.scratch
            self._each += self.tracker.motion.sampler.bytes_a_particle()
            self._particle_bytes = once * self._each / team.size
            self._require_room(self.backend, self._particle_bytes, f"{once:,} particles")
            self._footprint = None if live else Footprint.of(self.tracker, self.schedule)

    def require_disk(self, folder: Path, since: float | None = None) -> None:
        """Refuses frames that cannot fit there. `since` is the time that a resumed run has reached."""
        if warning := require_disk(self.tracker, self.schedule, folder, since):
            self.warnings.append(warning)

    def close(self) -> None:
        if self._stored:
            self._stored.close()

    def verify_files(self) -> None:
        """Reads all the snapshots that the run will need."""
        if self._stored:
            with self.tracker.timers.apart("Setup"):
                self._stored.verify(
                    self.schedule.start, self.schedule.end, "scalars" in self.config.output.fields
                )

    def describe(self) -> str:
        """Not collective."""
        tracker, mesh = self.tracker, self.flow.mesh
        lower, upper = (", ".join(f"{x:.6g}" for x in corner) for corner in tracker.engine.bounds)
        shape = "quadrilaterals" if mesh.dim == 2 else "hexahedra"
        ranks = f" on each of {self.team.size} ranks" * (self.team.size > 1)
        memory = f"about {in_units(self._mesh_bytes + self._particle_bytes)}{' a rank' * bool(ranks)}"
        if any(source.group.release.rate for source in tracker.sources):
            memory += f", and {self._each} bytes for each steadily released particle in flight"
        rows = {
            "Backend": [f"{self.backend.description}{ranks} ({self._why})"],
            "Flow": [self._flow_kind(), *self._lowered_orders(), *self._symmetry()],
            "Mesh": [
                f"{tracker.engine.element_count:,} {shape} of order {mesh.order}, ({lower}) to ({upper})"
            ],
            "Boundaries": tracker.walls.decisions,
            "Particles": [self._group(source) for source in tracker.sources],
            "Notes": tracker.notes,
            "Steps": [self._steps()],
            "Output": [str(self._footprint)] if self._footprint else [],
            "Memory": [memory],
        }
        return "\n".join(
            f"{'' if k else name:12}{line}" for name, lines in rows.items() for k, line in enumerate(lines)
        )

    def _flow_kind(self) -> str:
        if self._stored:
            return str(self._stored)
        if isinstance(self.config.flow, FlowSettings):
            return dict(self.config.flow)["kind"]
        return "a running solver's" if self.schedule.live else "your own"

    def _lowered_orders(self) -> list[str]:
        lowered = self._stored.timeline.lowered() if self._stored else []
        lines = []
        for degree, name in ((2, "quadratic"), (1, "linear")):
            spans = [f"{start:.7g} to {end:.7g}" for start, end, found in lowered if found == degree]
            more = f" and in {len(spans) - LISTED:,} more intervals" * (len(spans) > LISTED)
            if spans:
                lines.append(f"the order drops to {name} for t = {', '.join(spans[:LISTED])}{more}")
        return [f"{line}, beside snapshots too close for a cubic" for line in lines]

    def _symmetry(self) -> list[str]:
        if not self.tracker.engine.axisymmetric:
            return []
        asked, swirl = symmetry_of(self.config.flow)
        line = "axisymmetric about x, with y the radius" + f" (faces are tagged {AXIS_TAG})" * (not asked)
        if swirl:
            return [f"{line}; the swirl velocity is {swirl}"]
        if self._stored and "temperature" in self._stored.source.variables:
            return [
                f"{line}; no swirl",
                "if its temperature is the swirl velocity, set flow.swirl: temperature",
            ]
        return [f"{line}; no swirl"]

    def _group(self, source: Source) -> str:
        rate, tau = source.group.release.rate, self.tracker.shortest[source.group.name]
        kind = "tracers" if tau == 0 else f"tau {'from ' * source.material.varies}{tau:.4g}"
        count = "" if rate and self.schedule.live else f"{source.total:,} seeds, "
        when = f"at {rate:g} per unit time from" if rate else "at"
        return f"{source.group.name}: {count}{kind}, {when} t = {source.start:g}"

    def _steps(self) -> str:
        schedule, scheme = self.schedule, self.tracker.scheme.name
        if schedule.live:
            return f"{scheme}, at the solver's dt, from t = {schedule.start:g}"
        return (
            f"{schedule.step_count():,} of {scheme}, dt {schedule.longest_step():.6g}, "
            f"from t = {schedule.start:g} to {schedule.end:g}"
        )

    def _settle_symmetry(self, engine: Engine) -> None:
        asked, swirl = symmetry_of(self.config.flow)
        engine.axisymmetric = is_axisymmetric(engine, asked)
        if swirl and not engine.axisymmetric:
            raise InputError(
                f"flow.swirl needs an axisymmetric flow, and no face is tagged {AXIS_TAG}; "
                "set flow.axisymmetric to true, or give the tags as boundaries.tags"
            )
        if swirl and self._stored and self._stored.source.variables.get(swirl) != 1:
            scalars = [name for name, components in self._stored.source.variables.items() if components == 1]
            raise InputError(
                f"flow.swirl is {swirl!r}, but the scalars in the flow's files are: {', '.join(scalars) or 'none'}"
            )

    def _origin(self) -> str:
        if self._stored is None:
            return "mesh"
        return str(getattr(self.config.flow, "mesh", None) or self._stored.source.paths[0])

    def _share(self, source: MeshSource) -> Mesh:
        one = source.mesh(np.arange(min(1, source.element_count))).nodes.nbytes
        # The nodes, their series at worst, and the flow: one field, or a window of snapshots and their blend.
        snapshots = len(getattr(source, "times", ()))
        copies = 2.4 + (1 if snapshots < 2 else min(snapshots, 5) + 1)
        self._mesh_bytes = (copies * one + 3000) * source.element_count / self.team.size
        for backend in (self.backend.host, self.backend):
            self._require_room(backend, self._mesh_bytes, f"{source.element_count:,} elements")
        return read_share(source, self.team, self.backend.host)

    def _require_room(self, backend: Backend, needed: float, what: str) -> None:
        free = backend.free_bytes() / (self.team.ranks_in_node if backend.name == "cpu" else 1)
        if needed > free:
            raise InputError(
                f"{what} need about {in_units(needed)} of {'device ' * (backend.name == 'gpu')}memory a rank, "
                f"but {in_units(free)} is free. Use fewer, or spread them over more nodes with mpirun"
            )

    def _schedule(self, live: bool) -> Schedule:
        time, every = self.config.time, self.config.output.every
        span = self.flow.span if isinstance(self.flow, TrackedFlow) else span_of(self.flow)
        start = float(time.start if time.start is not None else 0 if span is None else span[0])
        if time.start is None and (time.end < start or (span is not None and time.end == start)):
            raise InputError(
                f"time.end = {time.end:g} is not after the default start, {start:g}. "
                "Give a later end, or set time.start"
            )
        for key, interval in (("time.dt", time.dt), ("output.every", every or time.dt)):
            if max(abs(start), abs(time.end)) > MAX_STEPS * interval:
                raise InputError(f"{key} = {interval:g} is too small to count from {start:g} to {time.end:g}")
        return Schedule(start, time.end, time.dt, every, live)
