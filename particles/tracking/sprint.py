"""Takes a few particles through many steps of a frozen flow in one call.

With few particles, a step's time goes to Python, and to fetching a whole element for each particle. So the launches of
one step are taped, and compiled code repeats them for a handful of rows at a time, whose elements stay in cache. The
kernels are the usual ones and particles never meet, so no bit changes. A sprint in which a particle needs a search, or
objects to the step, is undone and taken step by step.
"""

from collections.abc import Callable, Iterator
from itertools import accumulate

import numpy as np

from particles.backend.module import SERIAL, as_words
from particles.backend.tape import Tape, taping
from particles.findpts.interpolation import FEWEST_TO_GROUP
from particles.tracking.cloud import Counter
from particles.tracking.schedule import Step
from particles.tracking.schemes import Multistep
from particles.tracking.tracker import Tracker

FEW = 200  # particles, whose kernels cost about as much as Python does
SHORTEST = 16  # steps that repay the taping
LONGEST = 256  # a signal waits for no more than these
CACHE = 40_000  # bytes of the flow that stay in a core's first cache
NARROWEST = 8  # rows; fewer would not fill the lanes, or repay the launches


class Sprinter:
    def __init__(self, tracker: Tracker, pauses: Callable[[float], bool]) -> None:
        """`pauses` tells at which times the caller must see the particles."""
        self._tracker, self._cloud, self._pauses = tracker, tracker.cloud, pauses
        # Where particles share elements, sorting them often gains more. Grouped rows could not be repeated at all.
        self._most = min(FEW + 2 * tracker.engine.mesh.count, FEWEST_TO_GROUP)
        self._allowed = (
            tracker.engine.backend.name == "cpu"
            and tracker.team.size == 1
            and isinstance(tracker.integrator, Multistep)
            and tracker.motion.sampler.steady
            and not (tracker.walls.may_open or tracker.observers)
        )

    def advance(self, steps: Iterator[Step]) -> Iterator[tuple[Step, int]]:
        """Takes the steps. Yields the last one taken, and how many were since it last yielded."""
        for first in steps:
            stretch = self._stretch(first, steps) if self._may_start(first) else [first]
            if len(stretch) >= SHORTEST and self._sprint(stretch):
                yield stretch[-1], len(stretch)
                continue
            for step in stretch:
                self._tracker.advance(step)
                yield step, 1

    def _may_start(self, step: Step) -> bool:
        """A scheme's weights are the same from the third of a run of equal steps."""
        return (
            self._allowed
            and self._tracker.ledger.in_flight > 0
            and self._cloud.count < self._most
            and self._tracker.integrator.past_dt == (step.dt, step.dt)
        )

    def _stretch(self, step: Step, later: Iterator[Step]) -> list[Step]:
        """Up to the next output, pause or release. Steps change their length only at an output."""
        stretch, waiting = [step], [source for source in self._tracker.sources if source.drawn < source.total]
        while step.output is None and len(stretch) < LONGEST and not self._pauses(step.end):
            if waiting and any(source.due(step.end) > source.drawn for source in waiting):
                break
            stretch.append(step := next(later))
        return stretch

    def _sprint(self, stretch: list[Step]) -> bool:
        """Whether it has taken the steps; if not, nothing has changed."""
        tracker, cloud = self._tracker, self._cloud
        rows: list[str] = []  # of the cost table, for each call
        with tracker.timers as timers:
            with taping() as tape:
                tracker.rehearse(stretch[0], lambda row: rows.extend([row] * (len(tape.calls) - len(rows))))
            state = [cloud.counters, *map(cloud.__getitem__, cloud.columns)]
            before = [array.copy() for array in state]
            seconds, particle_steps = self._repeat(tape, stretch)
            if cloud.counters[Counter.FLIGHTS] or cloud.counters[Counter.OBJECTIONS]:
                for array, old in zip(state, before, strict=True):
                    array[...] = old
                timers.share(rows, seconds)
                return False
            tracker.account(particle_steps, len(stretch))
            timers.share(rows, seconds)
            tracker.tidy(stretch[-1].end)
        return True

    def _repeat(self, tape: Tape, stretch: list[Step]) -> tuple[list[float], int]:
        """Gives a sample of the seconds of each call, and the particle-steps."""
        cloud, slots = self._cloud, {"FLIGHTS": int(Counter.FLIGHTS), "OBJECTIONS": int(Counter.OBJECTIONS)}
        kernels = cloud.backend.module("tracking/kernels/sprint.cpp", LISTS=int(Counter.MOVED), **slots)
        starts = accumulate((len(call.block) // 8 for call in tape.calls), initial=0)
        calls = [(c.entry, start, c.time, c.counter) for c, start in zip(tape.calls, starts, strict=False)]
        records = as_words(np.array(calls, kernels.program.dtype("Call")))
        words = np.frombuffer(b"".join(call.block for call in tape.calls), np.int64).copy()
        times, seconds = np.array([step.time for step in stretch]), np.zeros(len(calls))
        particle_steps = np.zeros(1, np.int64)
        width = self._width()
        given = (cloud.count, width, records, len(calls), words, times, len(times), cloud["element"])
        kernels.sprint(
            -(-cloud.count // width), *given, cloud.counters, seconds, particle_steps, grain=SERIAL
        )
        return seconds.tolist(), int(particle_steps[0])

    def _width(self) -> int:
        """The number of rows whose elements fill the cache."""
        held = len(np.unique(self._cloud["element"])) * self._tracker.engine.mesh.nodes[0].nbytes
        return max(NARROWEST, CACHE * self._cloud.count // held)
