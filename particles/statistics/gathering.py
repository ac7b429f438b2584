"""Gathers a run's statistics from its tracker, and keeps them across a resume."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from particles.statistics.crossings import CrossingWatch
from particles.statistics.results import Crossings, Statistic, split_crossings, write_statistics
from particles.statistics.tally import Tally
from particles.tracking.schedule import Schedule, Step
from particles.tracking.tracker import Tracker
from solvers.arrays import Floats


class Gatherer:
    """An observer of the tracker, and a keeper and writer for the recorder. Methods are collective.

    The state after a step is counted at the start of the next, when the flow is sampled anyway. Until then it
    is owed: results include it, and a checkpoint notes it.
    """

    name = "statistics"

    def __init__(self, tracker: Tracker, schedule: Schedule) -> None:
        self._tracker, self._schedule = tracker, schedule
        settings = tracker.config.statistics
        self._tallies = [Tally(each, f"statistics.{n}", tracker) for n, each in enumerate(settings)]
        given = [schedule.start if each.start is None else each.start for each in settings]
        self._starts = [
            start if schedule.reached(schedule.start, start) else schedule.start for start in given
        ]
        self._samples = [0] * len(settings)
        self._time = schedule.start
        self._owed: list[Tally] = []
        surfaces = {n: tally for n, tally in enumerate(self._tallies) if tally.settings.crossing is not None}
        self.crossings = CrossingWatch(tracker, surfaces, dict(enumerate(self._starts))) if surfaces else None

    def sampled(self, time: float) -> None:
        """Not collective."""
        while self._owed:
            self._owed.pop().count_particles(time)

    def stepped(self, step: Step) -> None:
        """Not collective. Whatever is still owed was a state with no particles."""
        self._time, self._owed = step.end, []
        for n, tally in enumerate(self._tallies):
            if not self._schedule.reached(step.end, self._starts[n]):
                self._samples[n] += 1
                self._owed += [tally] * (tally.settings.crossing is None)

    def results(self) -> dict[str, Statistic]:
        """On every rank."""
        tracker, found = self._tracker, {}
        if self._owed and tracker.ledger.in_flight:
            tracker.sample(self._time)
        for n, tally in enumerate(self._tallies):
            sums = tally.sums
            if tally in self._owed and tracker.ledger.in_flight:
                sums = sums.copy()
                tally.count_particles(self._time, sums)
            found[tally.settings.name] = self._statistic(n, tally.totals(sums))
        return found

    def take_crossings(self) -> dict[str, Crossings]:
        """This rank's since the last call, where no recorder takes them. Not collective."""
        watched = ((n, tally.settings) for n, tally in enumerate(self._tallies))
        names = {n: each.name for n, each in watched if each.crossing is not None and each.record}
        return split_crossings(names, self.crossings.take_rows()) if self.crossings else {}

    def write(self, path: Path) -> None:
        results = self.results()
        if self._tracker.team.rank == 0:
            write_statistics(path, results.values())

    def state(self) -> dict[str, np.ndarray]:
        state = {f"totals{n}": tally.totals() for n, tally in enumerate(self._tallies)}
        owed = [tally in self._owed for tally in self._tallies]
        return state | {
            "samples": np.array(self._samples),
            "owed": np.array(owed),
            "time": np.array([self._time]),
        }

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        for n, tally in enumerate(self._tallies):
            tally.restore(state[f"totals{n}"])
        self._samples, self._time = state["samples"].tolist(), float(state["time"][0])
        self._owed = [tally for tally, owed in zip(self._tallies, state["owed"], strict=True) if owed]

    def notes(self) -> list[str]:
        """For the plan. Not collective."""
        lines = []
        for tally, start in zip(self._tallies, self._starts, strict=True):
            settings = tally.settings
            what = "particles" if settings.crossing is None else f"crossings of {settings.crossing} = 0"
            bins = f" in {math.prod(bins.count for bins in settings.bins):,} bins" * bool(settings.bins)
            lines.append(f"statistic {settings.name}: {what}{bins}, after t = {start:g}")
        return lines

    def warnings(self) -> list[str]:
        """Not collective."""
        end = self._schedule.end
        return [
            f"statistic {tally.settings.name} starts at t = {start:g}, so a run to {end:g} gathers nothing for it"
            for tally, start in zip(self._tallies, self._starts, strict=True)
            if self._schedule.reached(end, start)
        ]

    def _statistic(self, number: int, totals: Floats) -> Statistic:
        tally, samples, start = self._tallies[number], self._samples[number], self._starts[number]
        settings, counted = tally.settings, totals[..., 0]
        groups = [source.group for source in self._tracker.sources]
        with np.errstate(invalid="ignore"):
            means = {name: totals[..., 1 + k] / counted for k, name in enumerate(settings.means)}
        return Statistic(
            name=settings.name,
            groups=[str(group.name) for group in groups],
            weights=np.array([group.weight for group in groups], float),
            of=[bins.of for bins in settings.bins],
            edges=tally.edges,
            count=counted / max(samples, 1) if settings.crossing is None else counted,
            means=means,
            samples=samples,
            start=start,
            end=self._time if samples else start,
            volume=tally.volume,
            crossing=settings.crossing,
            recorded=settings.crossing is not None and settings.record,
        )


def gather_statistics(tracker: Tracker, schedule: Schedule) -> Gatherer | None:
    """Has the tracker gather what its config asks for, if anything. Call it before the first step. Collective."""
    if not tracker.config.statistics:
        return None
    with tracker.timers.apart("Setup"):
        gatherer = Gatherer(tracker, schedule)
    tracker.observers += [gatherer, *filter(None, [gatherer.crossings])]
    tracker.notes += gatherer.notes()
    tracker.warnings += gatherer.warnings()
    return gatherer
