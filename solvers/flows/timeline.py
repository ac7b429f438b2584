"""Interpolation in time: which snapshots make up an instant, and with what weights."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise

from solvers.errors import InputError


class Timeline:
    """Ascending snapshot times, which may loop with a `period`.

    A position is an index into the times, continued in both directions round a loop.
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

    def window(self, time: float) -> tuple[range, list[float]]:
        """The positions that are in use at `time`, and their Lagrange weights."""
        if self._count == 1:
            return range(1), [1.0]
        laps = 0
        if self._period is not None:
            laps = math.floor((time - self._times[0]) / self._period)
        elif self._times[0] - self.slack <= time <= self._times[-1] + self.slack:
            time = min(max(time, self._times[0]), self._times[-1])
        else:
            raise InputError(
                f"time {time:.10g} is outside the snapshots, which run from {self._times[0]:.10g} to"
                f" {self._times[-1]:.10g}; change time.start or time.end, or loop them with flow.period"
            )
        time -= laps * (self._period or 0)
        first = bisect_right(self._times, time) - self.width // 2
        if self._period is None:
            first = min(max(first, 0), self._count - self.width)
        knots = [self._time(position) for position in range(first, first + self.width)]
        weights = [math.prod((time - b) / (a - b) for b in knots if b != a) for a in knots]
        first += laps * self._count
        return range(first, first + self.width), weights

    def snapshot(self, position: int) -> int | None:
        """The snapshot at a position; None beyond the ends of a series that does not loop."""
        return position % self._count if self._period is not None or 0 <= position < self._count else None

    def _time(self, position: int) -> float:
        laps, index = divmod(position, self._count)
        return self._times[index] + laps * (self._period or 0)
