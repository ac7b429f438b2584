"""Whole runs of this code, taking turns with those of an earlier release."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from particles.backend.program import PACKAGE
from particles.bench.scaling import written
from particles.bench.timing import Bench, Row
from solvers.errors import InputError

ROUNDS = 3  # whole runs are long, so fewer than elsewhere
ALIKE = 1e-8  # how far apart the two may leave a particle that meets no wall, in a domain of size 1


@dataclass(frozen=True)
class Costs:
    """Of one run, as worker.py gives them."""

    timings: dict[str, float]
    particle_steps: int
    peak: int | None  # bytes of memory, where the system tells
    failures: int  # particles lost, and steps cut short
    ends: list[list[float]]  # where some particles are in the last frame

    @property
    def step_seconds(self) -> float:
        return self.timings["FluidSolve"] + self.timings["ParticleSolve"]


def require_release(folder: Path) -> Path:
    if not all((folder / name / "__init__.py").is_file() for name in ("particles", "solvers")):
        raise InputError(f"--release {folder}: must be a folder with the sources `particles` and `solvers`")
    return folder.resolve()


class Race:
    """The runs of one config. With `cold`, each compiles its kernels; with `alike`, the two must agree."""

    def __init__(
        self,
        bench: Bench,
        config: dict[str, Any] | Path,
        folder: Path,
        cold: bool = False,
        alike: bool = False,
    ) -> None:
        self._bench, self._folder, self._cold = bench, folder.resolve(), cold
        self._config = config.resolve() if isinstance(config, Path) else written(self._folder, config)
        self.run_folder = self._folder / "run"  # has our last run
        self._ours: list[Costs] = []
        self._theirs: list[Costs] = []
        for _ in range(bench.size(ROUNDS, 1)):
            if bench.release:
                self._theirs.append(self._run(bench.release))
            self._ours.append(self._run(PACKAGE.parent))
        if failures := self._ours[0].failures:
            raise ArithmeticError(
                f"the run is wrong: {failures} particles were lost, or their steps cut short"
            )
        if alike and self._theirs:
            apart = np.median(abs(np.subtract(self._ours[0].ends, self._theirs[0].ends)))
            if not apart <= ALIKE:
                raise ArithmeticError(f"the two runs leave their particles {apart:.3g} apart")

    def row(self, what: str, figure: Callable[[Costs], float]) -> Row:
        """A cost, as the median over the rounds; and the release's, and its ratio to ours."""
        row: Row = {"what": what, "ours": float(np.median([figure(costs) for costs in self._ours]))}
        if self._theirs:
            row["release"] = float(np.median([figure(costs) for costs in self._theirs]))
            row["release over ours"] = row["release"] / row["ours"]
        return row

    def _run(self, sources: Path) -> Costs:
        worker = Path(__file__).with_name("worker.py")
        command = [sys.executable, worker, self._config, self.run_folder, self._bench.backend.name]
        with tempfile.TemporaryDirectory(dir=self._folder) as cache:
            environment = os.environ | ({"PARTICLES_CACHE": cache} if self._cold else {})
            done = subprocess.run(
                list(map(str, command)), cwd=sources, env=environment, capture_output=True, text=True
            )
        if done.returncode:
            raise InputError(f"the code in {sources} could not run a benchmark:\n{done.stderr[-2000:]}")
        return Costs(**json.loads(done.stdout.splitlines()[-1]))
