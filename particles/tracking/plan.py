"""From a config to a tracker that is ready for its first step, and what the user is told of it."""

import numpy as np

from particles.backend import Backend, select_backend
from particles.findpts.engine import Engine
from particles.findpts.partition import read_share
from particles.parallel.team import Team
from particles.schema import Config
from particles.schema.building import open_flow
from particles.tracking.schedule import Schedule
from particles.tracking.timers import Timers
from particles.tracking.tracker import Tracker
from solvers.errors import InputError
from solvers.flows.stored import StoredFlow
from solvers.mesh import Mesh
from solvers.mesh.source import MeshSource

MAX_STEPS = 10**12
SORT_BYTES = 36  # a particle: keys, orders, spare columns and the lists of walkers


class Plan:
    """Does all that can fail on bad input, and writes nothing. Collective."""

    def __init__(self, config: Config, team: Team, backend: str, threads: int | None) -> None:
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
            self.schedule = self._schedule()
            engine = Engine(mesh, team, self.backend, gpu_aware_mpi=config.parallel.gpu_aware_mpi)
            if not engine.element_count:
                raise InputError("the flow's mesh has no elements")
            engine.require_untangled(self._origin())
            self.tracker = Tracker(config, self.flow, engine, self.schedule, timers)
            once = sum(source.total for source in self.tracker.sources if source.group.release.rate is None)
            self._each = self.tracker.cloud.layout.bytes_a_particle() + SORT_BYTES
            self._each += 8 * mesh.dim * self.tracker.scheme.scratch
            self._particle_bytes = once * self._each / team.size
            self._require_room(self.backend, self._particle_bytes, f"{once:,} particles")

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
        tracker, schedule, mesh = self.tracker, self.schedule, self.flow.mesh
        lower, upper = (", ".join(f"{x:.6g}" for x in corner) for corner in tracker.engine.bounds)
        shape = "quadrilaterals" if mesh.dim == 2 else "hexahedra"
        ranks = f" on each of {self.team.size} ranks" * (self.team.size > 1)
        groups = []
        for source in tracker.sources:
            rate, tau = source.group.release.rate, tracker.shortest[source.group.name]
            kind = "tracers" if tau == 0 else f"tau {'from ' * source.material.varies}{tau:.4g}"
            when = f"at {rate:g} per unit time from" if rate else "at"
            groups.append(f"{source.group.name}: {source.total:,} seeds, {kind}, {when} t = {source.start:g}")
        memory = f"about {in_units(self._mesh_bytes + self._particle_bytes)}{' a rank' * bool(ranks)}"
        if any(source.group.release.rate for source in tracker.sources):
            memory += f", and {self._each} bytes for each steadily released particle in flight"
        rows = {
            "Backend": [f"{self.backend.description}{ranks} ({self._why})"],
            "Flow": [str(self._stored) if self._stored else getattr(self.config.flow, "kind", "your own")],
            "Mesh": [
                f"{tracker.engine.element_count:,} {shape} of order {mesh.order}, ({lower}) to ({upper})"
            ],
            "Boundaries": tracker.walls.decisions,
            "Particles": groups,
            "Steps": [
                f"{schedule.step_count():,} of {tracker.scheme.name}, dt {schedule.longest_step():.6g}, "
                f"from t = {schedule.start:g} to {schedule.end:g}"
            ],
            "Memory": [memory],
        }
        return "\n".join(
            f"{'' if k else name:12}{line}" for name, lines in rows.items() for k, line in enumerate(lines)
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

    def _schedule(self) -> Schedule:
        time, every = self.config.time, self.config.output.every
        span = getattr(self.flow, "span", None)
        start = float(time.start if time.start is not None else span[0] if span else 0)
        if time.start is None and (time.end < start or (span and time.end == start)):
            raise InputError(
                f"time.end = {time.end:g} is not after the default start, {start:g}. "
                "Give a later end, or set time.start"
            )
        for key, interval in (("time.dt", time.dt), ("output.every", every or time.dt)):
            if max(abs(start), abs(time.end)) > MAX_STEPS * interval:
                raise InputError(f"{key} = {interval:g} is too small to count from {start:g} to {time.end:g}")
        return Schedule(start, time.end, time.dt, every)


def in_units(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5 or unit == "TB":
            break
        size /= 1000
    return f"{size:.3g} {unit}" if size < 999.5 else f"{size:,.0f} {unit}"
