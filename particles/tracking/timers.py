"""Where a run's time goes."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from particles.backend import Backend

# The rows of the paper's Table 1, and Sort, with the row that each is part of.
PHASES = {
    "FluidSolve": None,
    "ParticleSolve": None,
    "Interpolate": "ParticleSolve",
    "Sort": "Interpolate",
    "ParticleRHS": "ParticleSolve",
    "Integrate": "ParticleSolve",
    "Find": "ParticleSolve",
    "FindKernel": "Find",
    "ParticleBC": "ParticleSolve",
    "Migrate": "ParticleSolve",
}
APART = ("Setup", "Compile", "Release", "Output")
BACKLOG = 512  # marks kept before they are read; reading waits for the device


class Timers:
    """`with timers(phase):` charges the device's time to the phase and to the rows that it is part of."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._seconds = dict.fromkeys([*PHASES, *APART], 0.0)
        self._spans: list[tuple[str, Any, Any]] = []
        self._compiled = self._compiling()

    def __call__(self, phase: str) -> "Timers":
        self._phase = phase
        return self

    def __enter__(self) -> None:
        self._start = self._backend.mark()

    def __exit__(self, *_: object) -> None:
        self._spans.append((self._phase, self._start, self._backend.mark()))
        if len(self._spans) > BACKLOG:
            self._settle()

    @contextmanager
    def apart(self, row: str) -> Iterator[None]:
        """Charges time that is no part of a step, less any compilation in it."""
        began = time.perf_counter() - self._compiling()
        yield
        self._seconds[row] += time.perf_counter() - self._compiling() - began

    def add(self, seconds: dict[str, float]) -> None:
        for row in self._seconds:
            self._seconds[row] += seconds[row]

    def seconds(self) -> dict[str, float]:
        self._settle()
        return self._seconds | {"Compile": self._seconds["Compile"] + self._compiling() - self._compiled}

    def _compiling(self) -> float:
        return sum(backend.compile_seconds for backend in {self._backend, self._backend.host})

    def _settle(self) -> None:
        totals = dict.fromkeys(PHASES, 0.0)
        for phase, first, second in self._spans:
            totals[phase] += self._backend.seconds_between(first, second)
        self._spans.clear()
        for phase, parent in reversed(PHASES.items()):
            self._seconds[phase] += totals[phase]
            if parent:
                totals[parent] += totals[phase]
