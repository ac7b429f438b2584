"""Records the particles of `output.paths` at every step."""

import numpy as np

from particles.config.paths import Paths
from particles.output.storage import Columns
from particles.tracking.release import Source
from particles.tracking.schedule import Step
from particles.tracking.tracker import Tracker
from particles.tracking.views import shown_variables
from solvers.arrays import Ints
from solvers.errors import InputError

MOST_CHOSEN = 10**6  # every rank has room for them all
ROWS_HELD = 1 << 17  # before they are written without waiting for a frame


class PathJournal:
    """An observer of the tracker, and a `Journal`. A step adds one launch, and no wait for the device."""

    name = "paths"

    def __init__(self, settings: Paths, tracker: Tracker) -> None:
        self._cloud, self._dynamics = tracker.cloud, tracker.motion.dynamics
        backend, layout = tracker.engine.backend, tracker.cloud.layout
        self._chosen = backend.upload(chosen_ids(settings, tracker.sources))
        self._kernels = self._dynamics.module("output/kernels/paths.cpp")
        self._room = max(1, ROWS_HELD // max(1, len(self._chosen)))  # in steps
        self._steps = 0
        rows, xp = self._room * len(self._chosen), backend.xp
        self._columns = {
            "id": xp.empty(rows, np.int64),
            "group": xp.empty(rows, np.int32),
            "time": xp.empty(rows),
            "x": xp.empty((rows, layout.dim)),
            "v": xp.empty((rows, layout.dim)),
            "variables": xp.empty((rows, layout.row.width())),
        }
        self._count = xp.zeros(1, np.int64)
        self._struct = self._kernels.struct("Sightings", **self._columns, count=self._count)
        self._last_time: float | None = None

    @property
    def crowded(self) -> bool:
        return self._steps >= self._room

    def sampled(self, time: float) -> None:
        if time == self._last_time or not len(self._chosen):  # a refused step is tried again
            return
        if self.crowded:
            raise RuntimeError("the paths' rows were not taken in time")
        cloud, dynamics = self._cloud, self._dynamics
        chosen = (self._chosen, len(self._chosen))
        self._kernels.sight(
            cloud.count,
            cloud.struct,
            dynamics.samples(cloud),
            dynamics.materials,
            *chosen,
            time,
            self._struct,
        )
        self._steps, self._last_time = self._steps + 1, time

    def stepped(self, step: Step) -> None:
        pass

    def take_rows(self) -> Columns:
        """By id and time."""
        count, download = int(self._count[0]), self._cloud.backend.download
        rows = {name: download(column[:count]) for name, column in self._columns.items()}
        rows |= shown_variables(self._cloud, rows.pop("variables"))
        order = np.lexsort((rows["time"], rows["id"]))
        self._count[0] = self._steps = 0
        return {name: column[order] for name, column in rows.items() if name != "ftle"}


def chosen_ids(settings: Paths, sources: list[Source]) -> Ints:
    """Ascending. A steady group's are chosen whether or not they are due before the end, which may be put off."""
    endless = [source for source in sources if source.group.release.rate is not None]
    once = {source: source.seeder.count or 0 for source in sources if source not in endless}
    if not endless and max(settings.ids, default=-1) >= sum(once.values()):
        raise InputError(
            f"output.paths has the id {max(settings.ids)}, but this run's go from 0 to {sum(once.values()) - 1}"
        )
    wanted = settings.per_group or 0
    counts = {source: min(wanted, once.get(source, wanted)) for source in sources}
    if (total := sum(counts.values()) + len(settings.ids)) > MOST_CHOSEN:
        raise InputError(
            f"output.paths chooses {total:,} particles, but the most is {MOST_CHOSEN:,}. "
            "For all of them at every step, set output.every to time.dt"
        )
    firsts = (source.first_id + source.id_stride * np.arange(count) for source, count in counts.items())
    return np.unique(np.concatenate([np.array(settings.ids, np.int64), *firsts]))
