"""Interpolation in time: which snapshots make up an instant, and with what weights."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from solvers.errors import InputError

# The most by which interpolation may magnify the snapshots: the greatest sum of the weights' magnitudes.
# An evenly spaced cubic has 1.25, and 1.63 at an end. Two snapshots a hundredth of an interval apart give 39.
MAX_GAIN = 2.5
_SAMPLES = np.linspace(0, 1, 33)  # of an interval, where the gain is looked for


class Timeline:
    """Ascending snapshot times, which may loop with a `period`.

    A position is an index into the times, continued in both directions round a loop. Each interval has one
    polynomial, of the highest degree that keeps its gain within MAX_GAIN.
    """

    def __init__(
        self, times: Sequence[float], interpolation: str = "auto", period: float | None = None
    ) -> None:
        self._times = [float(time) for time in times]
        if period is not None and len(times) > 1:
            # Two snapshots at almost the same phase would make a cubic swing wildly, so this is generous.
            gap, slack = times[0] + period - times[-1], (times[-1] - times[-2]) / 10
            if gap < -slack:
                raise InputError(
                    f"flow.period is {period:.10g}, but the snapshots span {times[-1] - times[0]:.10g};"
                    " list the files of one period only"
                )
            if gap <= slack:
                self._times.pop()
        self._count, self._period = len(self._times), period
        if interpolation == "cubic" and 1 < self._count < 4:
            raise InputError(
                f"flow.interpolation is cubic, which needs 4 distinct snapshots, but there are {self._count};"
                " use linear"
            )
        self.width = min(self._count, 4 if self._count >= 4 and interpolation != "linear" else 2)
        self.span = (self._times[0], self._times[-1]) if self._count > 1 and period is None else None
        # Files give times to as few as seven digits.
        shortest = min((b - a for a, b in pairwise(self._times)), default=0)
        self.slack = min(1e-6 * max(map(abs, self._times)), 1e-2 * shortest)
        self._stencils: dict[int, range] = {}  # by interval, in the first lap

    def window(self, time: float) -> tuple[range, list[float]]:
        """The positions that are in use at `time`, at most `width` of them, and their Lagrange weights."""
        positions, knots, time = self._locate(time)
        return positions, [_lagrange(knots, knot, time) for knot in knots]

    def slopes(self, time: float) -> tuple[range, list[float]]:
        """The positions of `window`, and the weights that give the derivative in time.

        At a snapshot's own time it is that of the interval after it, if there is one.
        """
        positions, knots, time = self._locate(time)
        return positions, [_slope(knots, knot, time) for knot in knots]

    def needed(self, start: float, end: float) -> range:
        """The positions in use at any time between these two; of a loop, one lap at most."""
        if self._count == 1:
            return range(1)
        first, last = (self._interval(time)[0] for time in sorted((start, end)))
        stencils = [self._stencil(interval) for interval in range(first, last + 1)[: self._count]]
        return range(min(s.start for s in stencils), max(s.stop for s in stencils))[: self._count]

    def lowered(self) -> list[tuple[float, float, int]]:
        """The start, end and degree of each interval where the spacing allows less than the full degree."""
        intervals = range(self._count - (self._period is None) if self._count > 1 else 0)
        return [
            (self._time(interval), self._time(interval + 1), len(self._stencil(interval)) - 1)
            for interval in intervals
            if len(self._stencil(interval)) < self.width
        ]

    def snapshot(self, position: int) -> int | None:
        """The snapshot at a position; None beyond the ends of a series that does not loop."""
        return position % self._count if self._period is not None or 0 <= position < self._count else None

    def _time(self, position: int) -> float:
        laps, index = divmod(position, self._count)
        return self._times[index] + laps * (self._period or 0)

    def _locate(self, time: float) -> tuple[range, list[float], float]:
        """The positions in use; and their times and `time` itself, both taken back to the first lap."""
        if self._count == 1:
            return range(1), self._times, time
        interval, laps, time = self._interval(time)
        stencil = self._stencil(interval)
        return stencil, [self._time(position - laps * self._count) for position in stencil], time

    def _interval(self, time: float) -> tuple[int, int, float]:
        """The position at or before `time`, the whole laps, and what is left of the time without them."""
        if self._period is not None:
            laps = math.floor((time - self._times[0]) / self._period)
            time -= laps * self._period
            return bisect_right(self._times, time) - 1 + laps * self._count, laps, time
        if not self._times[0] - self.slack <= time <= self._times[-1] + self.slack:
            raise InputError(
                f"time {time:.10g} is outside the snapshots, which run from {self._times[0]:.10g} to"
                f" {self._times[-1]:.10g}; change time.start or time.end, or loop them with flow.period"
            )
        time = min(max(time, self._times[0]), self._times[-1])
        return min(bisect_right(self._times, time), self._count - 1) - 1, 0, time

    def _stencil(self, interval: int) -> range:
        within = interval % self._count
        if within not in self._stencils:
            self._stencils[within] = self._choose(within)
        stencil, shift = self._stencils[within], interval - within
        return range(stencil.start + shift, stencil.stop + shift)

    def _choose(self, interval: int) -> range:
        """The central cubic if it is bounded, or else the tamer of the quadratics within it, or else a line."""
        if self.width == 4:
            first = interval - 1 if self._period is not None else min(max(interval - 1, 0), self._count - 4)
            cubic = range(first, first + 4)
            quadratics = [part for part in (cubic[:3], cubic[1:]) if interval in part[:-1]]
            for stencil in (cubic, min(quadratics, key=lambda part: self._gain(part, interval))):
                if self._gain(stencil, interval) <= MAX_GAIN:
                    return stencil
        return range(interval, interval + 2)

    def _gain(self, stencil: range, interval: int) -> float:
        start, end = self._time(interval), self._time(interval + 1)
        knots, times = [self._time(position) for position in stencil], start + (end - start) * _SAMPLES
        return np.abs([_lagrange(knots, knot, times) for knot in knots]).sum(axis=0).max()


def _lagrange(knots: Sequence[float], knot: float, time: Any) -> Any:
    return math.prod(((time - other) / (knot - other) for other in knots if other != knot), start=1.0)


def _slope(knots: Sequence[float], knot: float, time: float) -> float:
    """The product rule: each factor of `_lagrange` in turn is differentiated."""
    return math.fsum(
        _lagrange([other for other in knots if other != turn], knot, time) / (knot - turn)
        for turn in knots
        if turn != knot
    )
