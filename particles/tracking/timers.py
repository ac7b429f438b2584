"""Where a run's time goes."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

from particles.backend import Backend

# The rows of the paper's Table 1, Sort and Balance, with the row that each is part of.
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
    "Balance": "Migrate",
}
APART = ("Setup", "Compile", "Release", "Output")
BACKLOG = 256  # marks kept before they are read
PENDING = 8  # the latest marks, which a device may not have reached: reading those would wait for it


class _Phase:
    """A context manager that charges one row."""

    def __init__(self, timers: "Timers", row: str) -> None:
        self._timers, self._lap, self._row = timers, timers.lap, row

    def __enter__(self) -> None:
        if not self._timers.in_step:
            self._lap(None)

    def __exit__(self, kind: object, error: object, trace: object) -> None:
        self._lap(self._row)


class Timers:
    """`with timers(phase):` charges the device's time to the phase and to the rows that it is part of.

    A step is taken `with timers:`. Each of its phases then starts at the mark where the last one ended, so no
    time falls between them, and the rows add up to the whole. There a `lap` at its end is enough.
    """

    def __init__(self, backend: Backend) -> None:
        self._backend, self._mark = backend, backend.mark
        self._phases = {name: _Phase(self, name) for name in PHASES}
        self._laps: list[tuple[str | None, Any]] = []  # each mark, with the row of the time before it
        self._own = dict.fromkeys(PHASES, 0.0)  # of this run, without the row's parts
        self._seconds = dict.fromkeys([*PHASES, *APART], 0.0)  # from earlier runs, and the rows apart
        self._compiled = self._compiling()
        self._compiled_at_mark = backend.compile_seconds
        self.in_step = False

    def __call__(self, phase: str) -> _Phase:
        return self._phases[phase]

    def __enter__(self) -> "Timers":
        if len(self._laps) > BACKLOG:
            self._read(waiting=False)
        self.lap(None)
        self.in_step = True
        return self

    def __exit__(self, kind: object, error: object, trace: object) -> None:
        self.in_step = False

    def lap(self, row: str | None) -> None:
        """Charges the time since the last mark to a row, less any compilation in it."""
        self._laps.append((row, self._mark()))
        if (compiled := self._backend.compile_seconds) != self._compiled_at_mark:
            if row:
                self._own[row] -= compiled - self._compiled_at_mark
            self._compiled_at_mark = compiled

    def share(self, rows: Sequence[str], weights: Sequence[float]) -> None:
        """Like `lap`, for phases that have taken turns on the CPU: each row gets its weight's share."""
        compiled = self._backend.compile_seconds - self._compiled_at_mark
        self.lap(rows[0])
        if total := sum(weights):
            (_, first), (_, last) = self._laps[-2:]
            seconds = last - first - compiled
            for row, weight in zip(rows, weights, strict=True):
                self._own[row] += seconds * weight / total
            self._own[rows[0]] -= seconds

    @contextmanager
    def apart(self, row: str) -> Iterator[None]:
        """Charges time that is no part of a step, less any compilation in it."""
        began = time.perf_counter() - self._compiling()
        yield
        self._seconds[row] += time.perf_counter() - self._compiling() - began
        if self.in_step:
            self.lap(None)

    def add(self, seconds: dict[str, float]) -> None:
        """Goes on from an earlier run, which may have had fewer rows."""
        for row in self._seconds:
            self._seconds[row] += seconds.get(row, 0.0)

    def seconds(self, waiting: bool = True) -> dict[str, float]:
        """Without `waiting` for a GPU, its last few phases are left for later."""
        self._read(waiting)
        new = {row: max(seconds, 0.0) for row, seconds in self._own.items()}
        for name, parent in reversed(PHASES.items()):
            if parent:
                new[parent] += new[name]
        new["Compile"] = self._compiling() - self._compiled
        return {row: seconds + new.get(row, 0) for row, seconds in self._seconds.items()}

    def _read(self, waiting: bool) -> None:
        laps, own, between = self._laps, self._own, self._backend.seconds_between
        ready = len(laps) if waiting or self._backend.host is self._backend else len(laps) - PENDING
        if ready < 2:
            return
        for (_, first), (row, second) in pairwise(laps[:ready]):
            if row:
                own[row] += between(first, second)
        del laps[: ready - 1]

    def _compiling(self) -> float:
        return sum(backend.compile_seconds for backend in {self._backend, self._backend.host})
