"""Users' real work, as whole runs: a stored series, particles on a wall, output, and a run's fixed costs."""

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import wraps
from pathlib import Path
from typing import Any

from particles.bench import cases
from particles.bench.rivals import Costs, Race
from particles.bench.timing import Bench, Row
from solvers.files.nek_writer import write_field
from solvers.flows.channel import ChannelFlow
from solvers.mesh.generators import Box

SNAPSHOTS, STEPS_BETWEEN = 8, 20


def _in_scratch(part: Callable[[Bench, Path], Iterator[Row]]) -> Callable[[Bench], list[Row]]:
    """On the disk of the working folder, since the system's temporary one may be in memory."""

    @wraps(part)
    def measure(bench: Bench) -> list[Row]:
        with tempfile.TemporaryDirectory(prefix="bench-", dir=".") as folder:
            return list(part(bench, Path(folder).resolve()))

    return measure


def _nanoseconds(costs: Costs) -> float:
    return 1e9 * costs.step_seconds / costs.particle_steps


@_in_scratch
def series(bench: Bench, folder: Path) -> Iterator[Row]:
    """Eight snapshots of the channel in single precision, of 85 MB each. FluidSolve is included."""
    config = write_series(folder, bench.size(24, 2))
    dt, whole = config["time"]["dt"], (SNAPSHOTS - 1) * STEPS_BETWEEN
    for count, steps in ((10_000, whole), (200_000, whole), (1_600_000, 2 * STEPS_BETWEEN))[
        : bench.size(3, 1)
    ]:
        config["particles"] = [cases.random_particles(bench.size(count, 100))]
        config["time"]["end"] = steps * dt
        race = Race(bench, config, folder, alike=True)
        yield race.row(f"ns a particle-step, {count:,} particles", _nanoseconds)
        if count == 10_000 and Path("/proc/self/status").exists():
            yield race.row(f"MB at the peak, {count:,} particles", lambda costs: (costs.peak or 0) / 1e6)


def write_series(folder: Path, across: int) -> dict[str, Any]:
    """Writes the snapshots as Nek5000 would, and gives a config for them that lacks particles and an end."""
    channel = cases.channel_case({}, across)
    box = Box(**{key: value for key, value in channel["mesh"].items() if key != "kind"}, order=7)
    flow, dt = ChannelFlow(box, box.whole()), channel["time"]["dt"]
    for number in range(SNAPSHOTS):
        path, moment = folder / f"channel0.f{number + 1:05}", number * STEPS_BETWEEN * dt
        write_field(
            path, flow.mesh, moment, {"velocity": flow.at(moment)}, single=True, coordinates=not number
        )
    return {
        "flow": {"kind": "nek", "files": str(folder / "channel0.f*")},
        "boundaries": {"periodic": ["x", "z"], "default": "reflect"},
        "time": {"start": 0, "dt": dt},
    }


@_in_scratch
def wall(bench: Bench, folder: Path) -> Iterator[Row]:
    """Heavy particles fall for a fifth of the run, and then slide along a pipe. And the user's own cases."""
    sliding = {
        "flow": {"kind": "expression", "velocity": ["2 * (1 - 4 * (y^2 + z^2))", 0, 0]},
        "mesh": {
            "kind": "pipe",
            "radius": 0.5,
            "length": 3,
            "elements": [3, 2, bench.size(16, 3)],
            "order": 5,
        },
        "gravity": [0, -2, 0],
        "boundaries": {"periodic": ["x"], "rules": [{"tag": "wall", "action": "reflect", "restitution": 0}]},
        "particles": [cases.random_particles(bench.size(10_000, 50))],
        "time": {"end": bench.size(5, 2), "dt": 0.01, "scheme": "etd2"},
    }
    yield Race(bench, sliding, folder).row("ns a particle-step, sliding in a pipe", _nanoseconds)
    for path in bench.case_files:
        yield Race(bench, path, folder).row(f"ns a particle-step, {path.stem}", _nanoseconds)


@_in_scratch
def output(bench: Bench, folder: Path) -> Iterator[Row]:
    """Five frames and two checkpoints, flushed to the disk, and the drawing of their seeds."""
    config = cases.cube_case(7, False, bench.size(cases.GRID_POINTS, 24))
    count, dt = bench.size(1_600_000, 2_000), config["time"]["dt"]
    config |= {"particles": [cases.random_particles(count)], "time": {"end": 4 * dt, "dt": dt}}
    config["output"] = {"every": dt, "checkpoint_every": 2 * dt}
    race = Race(bench, config, folder, alike=True)
    files = [*(race.run_folder / "frames").iterdir(), *[race.run_folder / "checkpoint.h5"] * 2]
    size = sum(file.stat().st_size for file in files)
    yield race.row(f"seconds to write {size / 1e6:.0f} MB", lambda costs: costs.timings["Output"])
    yield {"what": "seconds for a plain file of that size", "ours": _plain_write(folder / "plain", size)}
    yield race.row("ns to release a random seed", lambda costs: 1e9 * costs.timings["Release"] / count)


def _plain_write(path: Path, size: int) -> float:
    block, began = bytes(1 << 20), time.perf_counter()
    with path.open("wb") as file:
        file.writelines(block for _ in range(1 + size // len(block)))
        file.flush()
        os.fsync(file.fileno())
    return time.perf_counter() - began


@_in_scratch
def fixed(bench: Bench, folder: Path) -> Iterator[Row]:
    """What does not grow with a run: a step of few particles in a frozen channel, and the first compilation."""
    config = cases.channel_case({"kind": "random", "count": 100}, bench.size(12, 2))
    config["flow"]["fluctuation"] = 0
    steps = bench.size(5000, 5)
    config["time"]["end"] = steps * config["time"]["dt"]
    race = Race(bench, config, folder, alike=True)
    yield race.row("microseconds a step, 100 particles", lambda costs: 1e6 * costs.step_seconds / steps)
    if not bench.quick:
        config["time"]["end"] = 10 * config["time"]["dt"]
        race = Race(bench, config, folder, cold=True)
        yield race.row("seconds of compilation in a first run", lambda costs: costs.timings["Compile"])
