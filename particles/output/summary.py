"""How far a run has got and what it has cost, as its summary and its checkpoints tell it."""

import platform
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cache
from importlib import metadata
from typing import Any

import h5py
import numpy as np

from particles.parallel.team import Traffic
from particles.tracking.tracker import Tracker

COST_SAMPLES = 200  # in a run, or up to twice as many
SAMPLED = ("FluidSolve", "Interpolate", "ParticleRHS", "Integrate", "Find", "ParticleBC", "Migrate")


@dataclass
class Position:
    """How far a run has got."""

    time: float
    anchor: float  # see Step
    steps: int = 0
    times: list[float] = field(default_factory=list)  # of the frames
    fate_files: int = 0
    tables: dict[str, int] = field(default_factory=dict)  # the files of each journal
    costs: list[list[float]] = field(default_factory=list)  # time, particle-steps, rank 0's SAMPLED seconds

    def file_counts(self) -> dict[str, int]:
        return {"frames": len(self.times), "fates": self.fate_files, **self.tables}

    def sample_costs(self, tracker: Tracker) -> None:
        seconds = tracker.timers.seconds(waiting=False)
        self.costs.append([self.time, tracker.particle_steps, *(seconds[row] for row in SAMPLED)])
        if len(self.costs) >= 2 * COST_SAMPLES:
            del self.costs[::2]

    def next_sample(self, planned_steps: int) -> int:
        """The step after which the costs are next sampled. They thin out if a run outgrows its plan."""
        return self.steps + max(1, max(planned_steps, self.steps) // COST_SAMPLES)


class RankCosts:
    """Each rank's seconds and traffic, with those of the run that was resumed."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self.traffic = Traffic()  # of the steps alone
        self._earlier: dict[str, float] = {}

    def gather(self) -> dict[str, list[float]]:
        """Collective."""
        tracker, traffic = self._tracker, asdict(self.traffic)
        traffic["Communication"] = traffic.pop("seconds")
        mine = {name: value + self._earlier.get(name, 0) for name, value in traffic.items()}
        mine |= tracker.timers.seconds()
        mine |= {"particle_steps": tracker.own_particle_steps, "elements": tracker.engine.mesh.count}
        table = tracker.team.gather(np.array([list(mine.values())], float))
        return dict(zip(mine, table.T.tolist(), strict=True))

    def restore(self, ranks: Mapping[str, list[float]]) -> None:
        """On another number of ranks, each takes the mean."""
        tracker, team = self._tracker, self._tracker.team
        same = len(ranks["FluidSolve"]) == team.size
        self._earlier = {
            row: each[team.rank] if same else float(np.mean(each)) for row, each in ranks.items()
        }
        tracker.timers.add(self._earlier)
        tracker.own_particle_steps = int(self._earlier["particle_steps"])


def describe_run(
    tracker: Tracker, position: Position, physics: Mapping[str, Any], ranks: Mapping[str, list[float]]
) -> dict[str, Any]:
    """The summary, but for its status. Collective."""
    engine, mesh = tracker.engine, tracker.engine.mesh
    return {
        "time": position.time,
        "ledger": asdict(tracker.ledger),
        "in_flight_by_group": _in_flight_by_group(tracker),
        "timings": {row: max(ranks[row]) for row in (*tracker.timers.seconds(), "Communication")},
        "steps": position.steps,
        "particle_steps": tracker.particle_steps,
        "migrations": tracker.migrations,
        "solver_seconds_per_step": tracker.config.output.solver_seconds_per_step,
        "backend": engine.backend.description,
        "rank_count": tracker.team.size,
        "versions": versions(),
        "mesh": {"dim": mesh.dim, "order": mesh.order, **physics["the mesh"]},
        "axisymmetric": physics["the mesh"].get("axisymmetric", False),
        "groups": [source.group.name for source in tracker.sources],
        "response_times": [tracker.shortest[source.group.name] for source in tracker.sources],
        "tags": mesh.tags.names,
        "steady": tracker.fluid.steady,
        "periodic": tracker.walls.is_periodic,
        "boundaries": tracker.walls.decisions,
        "physics": physics,
        "ranks": ranks,
        "cost_history": {"columns": ("time", "particle_steps", *SAMPLED), "rows": position.costs},
        "fate_files": position.fate_files,
        "tables": position.tables,
        "times": position.times,
    }


@cache
def versions() -> dict[str, str]:
    try:
        ours = metadata.version("sem-particles")
    except metadata.PackageNotFoundError:
        ours = "not installed"
    libraries = {"numpy": np.__version__, "h5py": h5py.__version__, "hdf5": h5py.version.hdf5_version}
    return {"sem-particles": ours, "python": platform.python_version(), **libraries}


def _in_flight_by_group(tracker: Tracker) -> list[int]:
    cloud, download = tracker.cloud, tracker.engine.backend.download
    groups = download(cloud["group"])[download(cloud["element"]) >= 0]
    return tracker.team.reduce(np.bincount(groups, minlength=len(tracker.sources))).tolist()
