"""Timing on a noisy machine, and checking what was timed."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from particles.backend import Backend
from particles.bench.gslib import Gslib
from solvers.mesh import Mesh

Row = dict[str, Any]


@dataclass(frozen=True)
class Bench:
    """What every part is given."""

    backend: Backend  # on the CPU, with one thread
    gslib: Gslib | None
    quick: bool  # small cases and single rounds: a test of the benchmarks, not a measurement
    most_points: int
    cases: dict[str, Any]  # the user's own configs, by name
    case_files: tuple[Path, ...] = ()  # and where they are
    release: Path | None = None  # the sources of an earlier release, to time beside these

    def size(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    def alternate(self, *jobs: Callable[[], float]) -> list[float]:
        """Each job's median over several rounds. They take turns, so that noise falls on all alike."""
        return np.median([[job() for job in jobs] for _ in range(self.size(5, 1))], axis=0).tolist()

    def timed(self, job: Callable[[], object]) -> Callable[[], float]:
        """The job's seconds, once the device has finished it."""

        def seconds() -> float:
            began = time.perf_counter()
            self.backend.seconds_between(self.backend.mark(), (job(), self.backend.mark())[1])
            return time.perf_counter() - began

        return seconds


def checked(error: float, mesh: Mesh, what: str) -> float:
    """An error in position, which must be of the size of the rounding in the mesh's coordinates."""
    allowed = max(1e-12, 8 * mesh.epsilon) * abs(mesh.nodes).max()
    if not error <= allowed:
        raise ArithmeticError(f"{what} is wrong: its error is {error:.3g}, and {allowed:.3g} is allowed")
    return float(error)
