"""A live run's FluidSolve."""

from time import perf_counter

from particles.tracking.timers import Timers


class SolverClock:
    """The time outside all `with clock:` blocks is the solver's."""

    def __init__(self, timers: Timers) -> None:
        self._timers, self._left = timers, perf_counter()

    def __enter__(self) -> None:
        self._timers.add({"FluidSolve": perf_counter() - self._left})

    def __exit__(self, kind: object, error: object, trace: object) -> None:
        self._left = perf_counter()
