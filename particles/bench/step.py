"""A whole particle step, beside gslib's find and three evaluations of the same particles."""

from collections import defaultdict
from typing import Any

import numpy as np

from particles.bench import cases
from particles.bench.gslib import GslibLocator
from particles.bench.timing import Bench, Row, checked
from particles.findpts.interpolation import Field
from particles.parallel.team import Team
from particles.schema import load_config
from particles.tracking.plan import Plan
from solvers.errors import InputError


class Stepping:
    """A run without output, advanced a stretch at a time."""

    def __init__(self, bench: Bench, config: dict[str, Any], threads: int = 1, steps: int = 16) -> None:
        plan = Plan(load_config(config), Team(), bench.backend.name, threads)
        self.tracker, self.steps = plan.tracker, bench.size(steps, 2)
        self._schedule = plan.schedule.steps(plan.schedule.start, plan.schedule.start)
        self._history: dict[str, list[float]] = defaultdict(list)
        self.tracker.release(plan.schedule.start)
        self.advance(2)
        self.tracker.sort()  # the first sort is part of the start

    def advance(self, steps: int) -> None:
        for _ in range(steps):
            if (step := next(self._schedule, None)) is None or not self.tracker.ledger.in_flight:
                raise InputError(
                    "a case must last 100 steps, with particles in flight from its first to its last"
                )
            self.tracker.advance(step)

    def seconds(self) -> float:
        """Takes a stretch of steps, and gives its ParticleSolve a particle-step."""
        before, work = self.tracker.timers.seconds(), self.tracker.particle_steps
        self.advance(self.steps)
        for phase, seconds in self.tracker.timers.seconds().items():
            self._history[phase].append((seconds - before[phase]) / (self.tracker.particle_steps - work))
        return self._history["ParticleSolve"][-1]

    def phase(self, name: str) -> float:
        """The median over the stretches so far, in seconds a particle-step."""
        return float(np.median(self._history[name]))

    def error(self) -> float:
        """How far the particles' reference coordinates are from where they really are."""
        tracker = self.tracker
        tracker.compact()
        cloud, backend, mesh = tracker.cloud, tracker.engine.backend, tracker.engine.mesh
        mapped = Field(backend, [(1.0, backend.upload(mesh.nodes))]).evaluate(cloud["element"], cloud["ref"])
        if tracker.ledger.lost or tracker.ledger.cut_short:
            raise ArithmeticError(f"the step is wrong: {'; '.join(tracker.ledger.warnings())}")
        return checked(abs(backend.download(mapped - cloud["x"])).max(), mesh, "the step")


def measure(bench: Bench) -> list[Row]:
    size = bench.size(cases.GRID_POINTS, 16)
    lattice = {"kind": "lattice", "per_grid_point": cases.PER_GRID_POINT}
    configs = {"channel: affine, order 7": cases.channel_case(lattice, size // 8)}
    configs |= {f"curved, order {order}": cases.cube_case(order, True, size) for order in (3, 5, 7, 9)}
    configs |= {name: config.resolved() for name, config in bench.cases.items()}
    return [{"case": name, **_compare(bench, config)} for name, config in configs.items()]


def _compare(bench: Bench, config: dict[str, Any]) -> Row:
    stepping = Stepping(bench, config)
    single = Stepping(bench, config | {"flow": config["flow"] | {"precision": "single"}})
    tracker, jobs = stepping.tracker, [stepping.seconds, single.seconds]
    if bench.gslib:
        download = tracker.engine.backend.download
        peer = GslibLocator(bench.gslib, tracker.engine.mesh)
        peer.setup()
        field = peer.components(tracker.engine.mesh.nodes)

        def theirs() -> float:  # on the particles as they are now, so it gains from our sorting too
            tracker.compact()
            points = download(tracker.cloud["x"])
            return bench.timed(lambda: peer.interpolate(field, peer.find(points)))() / len(points)

        jobs.append(theirs)
    ours, in_single, *peers = bench.alternate(*jobs)
    row = {"particles": tracker.ledger.in_flight, "error": stepping.error(), "step ns": 1e9 * ours}
    row |= {
        f"{phase} share": stepping.phase(phase) / ours
        for phase in ("Interpolate", "Sort", "Find", "ParticleBC")
    }
    single.error()
    row["gain of single"] = ours / in_single
    if bench.gslib:
        peer.close()
        row |= {"gslib ns": 1e9 * peers[0], "step x": peers[0] / ours}
    return row
