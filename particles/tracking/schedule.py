"""The steps of a run, which land exactly on every output time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

SNAP = 1e-6  # of a step


@dataclass(frozen=True)
class Step:
    time: float  # at its start
    dt: float  # negative when time runs backward
    end: float
    anchor: float = 0.0  # where the run of equal steps that it belongs to began
    output: float | None = None  # the time of the frame that follows it, if one does


@dataclass(frozen=True)
class Schedule:
    """Where dt does not divide the stretch between two outputs, that stretch takes equal, shorter steps."""

    start: float
    end: float
    dt: float  # positive
    every: float | None
    live: bool = False  # a running solver chooses the steps, and the flow's future is unknown

    @property
    def sign(self) -> int:
        return 1 if self.end >= self.start else -1

    @cached_property
    def close(self) -> float:
        """Times that differ by less than this are the same."""
        shortest = min(self.dt, self.every or math.inf, abs(self.end - self.start) or math.inf)
        return SNAP * shortest + 4 * math.ulp(max(abs(self.start), abs(self.end)))

    def next_multiple(self, interval: float | None, time: float) -> float:
        """The first of start + k * interval after `time`, or the end. In decimals, so that 3 * 0.1 is 0.3."""
        if interval is None:
            return self.end
        close, interval = self.close, max(interval, 4 * self.close)
        k = math.floor((abs(time - self.start) + close) / interval) + 1
        multiple = float(Decimal(repr(self.start)) + self.sign * k * Decimal(repr(interval)))
        return multiple if self.sign * (self.end - multiple) > close else self.end

    def reached(self, goal: float, time: float) -> bool:
        return self.sign * (goal - time) <= self.close

    def step_count(self) -> int:
        length = abs(self.end - self.start)
        whole, rest = divmod(length, self.every) if self.every else (0, length)
        return int(whole) * self._steps_in(self.every or 0) + self._steps_in(rest)

    def frame_count(self) -> int:
        length = abs(self.end - self.start)
        return 1 + (math.ceil((length - self.close) / self.every) if self.every and length else length > 0)

    def longest_step(self) -> float:
        length = abs(self.end - self.start)
        stretches = (min(self.every, length), length % self.every) if self.every else (length,)
        return max((span / n for span in stretches if (n := self._steps_in(span))), default=0.0)

    def steps(self, time: float, anchor: float) -> Iterator[Step]:
        """From `time` on: the start, or the end of an earlier step with that anchor."""
        while not self.reached(self.end, time):
            goal = self.next_multiple(self.every, time)
            done = (time - anchor) / (goal - anchor) * max(1, self._steps_in(goal - anchor))
            if abs(done - round(done)) > SNAP or self.next_multiple(self.every, anchor) != goal:
                anchor, done = time, 0
            count = max(1, self._steps_in(goal - anchor))
            # Steps of the full dt are counted from the start, so that they do not depend on the outputs.
            first, last = ((t - self.start) / (self.sign * self.dt) for t in (anchor, goal))
            regular = abs(first - round(first)) < SNAP and abs(last - round(first) - count) < SNAP
            origin, offset = (self.start, round(first)) if regular else (anchor, 0)
            dt = self.sign * self.dt if regular else (goal - anchor) / count
            for k in range(round(done), count):
                begin, end = (origin + (offset + j) * dt for j in (k, k + 1))
                yield Step(begin, dt, end, anchor, goal if k == count - 1 else None)
            time = anchor = goal

    def _steps_in(self, length: float) -> int:
        return math.ceil((abs(length) - self.close) / self.dt)
