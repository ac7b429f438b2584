"""How the cost of a step changes with threads, ranks, particles and time, and what a run costs to start."""

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import yaml

from particles.bench import cases
from particles.bench.step import Stepping
from particles.bench.timing import Bench, Row
from particles.config.examples import examples
from particles.output.results import open_run
from particles.parallel.team import usable_cores

Figures = Iterator[tuple[str, float]]

PEAK_MEMORY = """
import sys, particles
particles.run(sys.argv[1], out=sys.argv[2], overwrite=True, backend="cpu")
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def measure(bench: Bench) -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        in_process = (part(bench) for part in (_threads, _particles, _mixing, _fixed_cost))
        apart = (part(bench, Path(scratch)) for part in (_ranks, _memory, _start))
        return [{"what": what, "value": value} for part in (*in_process, *apart) for what, value in part]


def _channel(bench: Bench, count: int, steps: int | None = None) -> dict[str, Any]:
    config = cases.channel_case({"kind": "random", "count": bench.size(count, 100)}, bench.size(12, 2))
    config["time"]["end"] = (bench.size(steps, 2) if steps else 10**6) * config["time"]["dt"]
    return config


def _ratios(bench: Bench, *runs: Stepping) -> list[float]:
    first, *rest = bench.alternate(*(run.seconds for run in runs))
    for run in runs:
        run.error()
    return [other / first for other in rest]


def _threads(bench: Bench) -> Figures:
    if len(usable_cores()) > 1:
        runs = (Stepping(bench, _channel(bench, 10**6), threads, 12) for threads in (2, 1))
        yield "speed of two threads over one, 1e6 particles", _ratios(bench, *runs)[0]


def _particles(bench: Bench) -> Figures:
    runs = (Stepping(bench, _channel(bench, count), steps=8) for count in (10**5, 10**6, 10**7))
    for power, ratio in enumerate(_ratios(bench, *runs), start=6):
        yield f"cost a particle-step of 1e{power} particles over 1e5", ratio


def _mixing(bench: Bench) -> Figures:
    fresh, mixed = (Stepping(bench, _channel(bench, 10**5), steps=50) for _ in range(2))
    mixed.advance(bench.size(5000, 5))
    yield "cost a particle-step after 5,000 steps over the first", _ratios(bench, fresh, mixed)[0]


def _fixed_cost(bench: Bench) -> Figures:
    for count in (100, 1):
        config = _channel(bench, count)
        config["flow"]["fluctuation"] = 0  # a steady flow, whose FluidSolve does not grow with the mesh
        run, steps = Stepping(bench, config), bench.size(2000, 5)
        (seconds,) = bench.alternate(bench.timed(partial(run.advance, steps)))
        run.error()
        yield f"microseconds a whole step with {count} in flight, Python included", 1e6 * seconds / steps


def find_mpirun() -> str | None:
    beside = shutil.which("mpirun", path=Path(sys.executable).parent)
    return (beside or shutil.which("mpirun")) if importlib.util.find_spec("mpi4py") else None


def written(folder: Path, config: dict[str, Any]) -> Path:
    (folder / "case.yaml").write_text(yaml.safe_dump(config))
    return folder / "case.yaml"


def run_command(config: Path, *options: str) -> list[str]:
    out = ["--out", str(config.parent / "run"), "--overwrite"]
    return [sys.executable, "-m", "particles", "run", str(config), *out, *options]


def _ranks(bench: Bench, folder: Path) -> Figures:
    mpirun = find_mpirun()
    if mpirun is None or len(usable_cores()) < 2:
        return
    command = run_command(
        written(folder, _channel(bench, 10**6, 60)), "--threads=1", f"--backend={bench.backend.name}"
    )
    ends = []

    def seconds(ranks: int) -> float:
        subprocess.run([mpirun, "-n", str(ranks), *command], check=True, capture_output=True)
        result = open_run(folder / "run")
        ends.append(result.frame(-1).x[::100])
        return result.timings["ParticleSolve"]

    one, two = bench.alternate(partial(seconds, 1), partial(seconds, 2))
    if not abs(ends[0] - ends[1]).max() <= 1e-10:
        raise ArithmeticError("two ranks gave other positions than one")
    yield "speed of two ranks over one, 1e6 particles", one / two


def _memory(bench: Bench, folder: Path) -> Figures:
    if sys.platform != "linux" or bench.quick:
        return
    peaks = []
    for count in (100, 4_000_000):
        command = [
            sys.executable,
            "-c",
            PEAK_MEMORY,
            written(folder, _channel(bench, count, 40)),
            folder / "run",
        ]
        peaks.append(
            1024 * int(subprocess.run(list(map(str, command)), check=True, capture_output=True).stdout)
        )
    yield "bytes a particle under ab2 at the peak of a run, output included", (peaks[1] - peaks[0]) / count


def _start(bench: Bench, folder: Path) -> Figures:

    config = Path(shutil.copy(examples()["channel"], folder))

    def seconds(cold: bool) -> float:
        """Until the first frame and the summary are written, which the first step follows."""
        shutil.rmtree(folder / "run", ignore_errors=True)
        environment = os.environ | ({"PARTICLES_CACHE": tempfile.mkdtemp(dir=folder)} if cold else {})
        began = time.time()
        subprocess.run(
            run_command(config, "--set=time.end=0.01"), env=environment, check=True, capture_output=True
        )
        return (folder / "run" / "resolved.yaml").stat().st_mtime - began

    seconds(cold=False)
    yield (
        "seconds from start to the demo's first step, warm cache",
        bench.alternate(partial(seconds, False))[0],
    )
    if not bench.quick:
        yield "the same with a cold cache", seconds(cold=True)
