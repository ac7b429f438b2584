"""Takes a config's steps on several ranks, with no output, and says what they cost. Each rank runs this module."""

import json
import subprocess
import sys
import time
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from particles.bench.scaling import find_mpirun
from particles.parallel.joining import launched_team
from particles.parallel.team import Traffic
from particles.schema import load_config
from particles.tracking.plan import Plan
from particles.tracking.views import View
from solvers.errors import InputError


@dataclass(frozen=True)
class Costs:
    """Bytes, messages and collectives are means, for a rank and a step."""

    seconds: float
    particles: float  # in flight, as a mean over the steps
    imbalance: float  # the particles of each step's busiest rank, over the mean
    migrations: int
    bytes: float
    messages: float
    collectives: float
    to_one_neighbour: float  # messages a step, between the two ranks that have most
    checksum: int  # of the final positions


def on_ranks(ranks: int, config: dict[str, Any], backend: str) -> Costs:
    mpirun = find_mpirun()
    if mpirun is None:
        raise InputError("this benchmark needs mpirun and mpi4py; install the `mpi` extra")
    command = [mpirun, "-n", str(ranks), sys.executable, "-m", __name__, json.dumps(config), backend]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    return Costs(**json.loads(printed.splitlines()[-1]))


def require_same(costs: list[Costs]) -> None:
    if len({each.checksum for each in costs}) > 1:
        raise ArithmeticError("the positions depend on the number of ranks, or on how they share the work")


def _take_steps(config: dict[str, Any], backend: str) -> None:
    team = launched_team()
    with team.guard():
        plan = Plan(load_config(config), team, backend, 1)
        tracker, start, loads = plan.tracker, plan.schedule.start, []
        tracker.release(start)
        team.traffic = Traffic()
        team.messages_to.clear()
        began = time.perf_counter() - tracker.timers.seconds()["Compile"]
        for step in plan.schedule.steps(start, start):
            loads.append(tracker.cloud.count)
            tracker.advance(step)
        seconds = -tracker.timers.seconds()["Compile"] + time.perf_counter() - began
        traffic, steps = team.traffic, len(loads)
        counts = [traffic.bytes, traffic.messages, traffic.collectives]
        most = team.reduce(max(team.messages_to.values(), default=0), "max") / steps
        imbalance = team.reduce(loads, "max").sum() * team.size / team.total(sum(loads))
        x = tracker.engine.backend.download(View(tracker, plan.schedule.end, ()).rows()["x"])
        checksum = team.total(int(x.view(np.uint32).sum(dtype=np.int64)))
        sent, messages, collectives = team.reduce(counts) / (steps * team.size)
        particles = tracker.particle_steps / steps
        figures = (imbalance, tracker.migrations, sent, messages, collectives, most, checksum)
        if team.rank == 0:
            print(json.dumps(asdict(Costs(seconds, particles, *figures))))


if __name__ == "__main__":
    _take_steps(json.loads(sys.argv[1]), sys.argv[2])
