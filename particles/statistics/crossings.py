"""Follows each step from its start, to count and record the crossings of surfaces."""

import numpy as np

from particles.backend.module import Struct
from particles.statistics.tally import Tally
from particles.statistics.volumes import rounding_of
from particles.tracking.schedule import Step
from particles.tracking.tracker import Tracker

ROWS_HELD = 1 << 17  # a rank, before they are written without waiting for a frame
COUNT_EVERY = 64  # steps between two counts of the rows that all ranks hold
MOST_A_STEP = 2  # as in crossing.cpp


class CrossingWatch:
    """An observer of the tracker, and a journal for the recorder. `tallies` are by their place in the config."""

    name = "crossings"

    def __init__(self, tracker: Tracker, tallies: dict[int, Tally], since: dict[int, float]) -> None:
        self._tracker, self._tallies, self._since = tracker, tallies, since
        self._kernels = next(iter(tallies.values())).kernels
        self._backend, self._bounds = tracker.engine.backend, tracker.engine.bounds
        self._reach = rounding_of(tracker.engine)
        self._found, self._count = self._kernels.records("Crossing", 0), self._backend.xp.zeros(1, np.int64)
        self._scans: dict[int, Struct] = {}
        self._held: list[tuple[int, np.ndarray]] = []
        self._steps, self._remembered = 0, False
        self.crowded = False

    def sampled(self, time: float) -> None:
        cloud, dynamics, starts = self._tracker.cloud, self._tracker.motion.dynamics, self._starts()
        self._kernels.remember(
            cloud.count, cloud.struct, dynamics.samples(cloud), dynamics.materials, starts, time
        )
        self._remembered = True

    def stepped(self, step: Step) -> None:
        """Collective."""
        for number in self._tallies if self._remembered else ():
            self._scan(number, step)
        self._steps, self._remembered = self._steps + 1, False
        if self._steps % COUNT_EVERY == 0:
            team = self._tracker.team
            self.crowded = team.total(sum(len(rows) for _, rows in self._held)) > ROWS_HELD * team.size

    def take_rows(self) -> dict[str, np.ndarray]:
        """This rank's crossings since the last call. `statistic` is each one's place in the config."""
        dtype = self._kernels.program.dtype("Crossing")
        held, self._held, self.crowded = [(0, np.zeros(0, dtype)), *self._held], [], False
        records = np.concatenate([rows for _, rows in held])
        numbers = np.concatenate([np.full(len(rows), number, np.int32) for number, rows in held])
        return {"statistic": numbers} | {
            name: np.ascontiguousarray(records[name]) for name in dtype.names or ()
        }

    def _scan(self, number: int, step: Step) -> None:
        tally, cloud = self._tallies[number], self._tracker.cloud
        if len(self._found) < MOST_A_STEP * cloud.count and tally.settings.record:
            self._found, self._scans = self._kernels.records("Crossing", MOST_A_STEP * cloud.capacity), {}
        if number not in self._scans:
            self._scans[number] = self._kernels.struct(
                "Scan",
                crossings=self._found if tally.settings.record else None,
                count=self._count,
                lower=self._bounds[0],
                upper=self._bounds[1],
                reach=self._reach,
                since=self._since[number],
            )
        items, span = tally.split(cloud.count)
        starts, samples = self._starts(), self._tracker.motion.dynamics.samples(cloud)
        structs = (cloud.struct, samples, tally.struct, starts, self._scans[number])
        tally.kernels.count_crossings(items, *structs, cloud.count, span, step.time, step.dt, grain=1)
        if tally.settings.record and (count := int(self._count[0])):
            words = self._backend.download(self._found[:count]).copy()
            self._held.append((number, words.view(self._kernels.program.dtype("Crossing"))[:, 0]))
            self._count[...] = 0

    def _starts(self) -> Struct:
        cloud, walls = self._tracker.cloud, self._tracker.walls
        if "Starts" not in cloud.structs:
            dim, space = cloud.layout.dim, self._tracker.motion.physics.setting.space
            shapes: dict[str, tuple[int, ...]] = {"stage": (), "x": (space,), "v": (space,), "u": (space,)}
            shapes["variables"] = (cloud.layout.row.width(),)
            # Jumps carry the cloud's `origin` and `turn` along, if it has such columns.
            jumps: dict[str, tuple[int, ...]] = {"origin": (dim,)} if walls.is_periodic else {}
            jumps |= {"turn": (dim, dim)} if walls.has_rotations else {}
            for name, shape in jumps.items():
                cloud.workspace(name, shape)
            columns = {
                name: cloud.workspace(f"start_{name}", shape) for name, shape in (shapes | jumps).items()
            }
            members = {"origin": None, "turn": None, "resets": not cloud.layout.displacement} | columns
            cloud.structs["Starts"] = self._kernels.struct("Starts", **members)
        return cloud.structs["Starts"]
