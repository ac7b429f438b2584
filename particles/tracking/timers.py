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
BACKLOG = 256  # marks kept before they are read; reading waits for the device


class _Phase:
    """A context manager that notes the marks at which it is entered and left."""

    def __init__(self, backend: Backend) -> None:
        self._backend, self._mark = backend, backend.mark
        self._marks: list[Any] = []
        self._seconds = 0.0

    def __enter__(self) -> None:
        self._marks.append(self._mark())

    def __exit__(self, kind: object, error: object, trace: object) -> None:
        self._marks.append(self._mark())
        if len(self._marks) > BACKLOG:
            self.seconds()

    def seconds(self) -> float:
        self._seconds += sum(map(self._backend.seconds_between, self._marks[::2], self._marks[1::2]))
        self._marks.clear()
        return self._seconds


class Timers:
    """`with timers(phase):` charges the device's time to the phase and to the rows that it is part of."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._phases = {name: _Phase(backend) for name in PHASES}
        self._seconds = dict.fromkeys([*PHASES, *APART], 0.0)  # from earlier runs, and the rows apart
        self._compiled = self._compiling()

    def __call__(self, phase: str) -> _Phase:
        return self._phases[phase]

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
        new = {name: phase.seconds() for name, phase in self._phases.items()}
        for name, parent in reversed(PHASES.items()):
            if parent:
                new[parent] += new[name]
        new["Compile"] = self._compiling() - self._compiled
        return {row: seconds + new.get(row, 0) for row, seconds in self._seconds.items()}

    def _compiling(self) -> float:
        return sum(backend.compile_seconds for backend in {self._backend, self._backend.host})
