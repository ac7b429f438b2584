"""The particles as a user sees them: by id, with derived and sampled quantities."""

from collections.abc import Iterator, Sequence

import numpy as np

from particles.tracking.cloud import UNBORN, Cloud, Rows
from particles.tracking.remote import Sample
from particles.tracking.tracker import Tracker
from solvers.arrays import Array, ArrayModule

_SEEN = ("id", "x", "v", "group", "tau", "diameter", "variables")
_FATE_NAMES = {"ended": "time", "birthplace": "origin"}


class View:
    """This rank's particles in flight at a moment between steps. Making one is collective."""

    def __init__(self, tracker: Tracker, time: float, fields: Sequence[str]) -> None:
        cloud, fluid, backend = tracker.cloud, tracker.fluid, tracker.engine.backend
        self._cloud, self._backend = cloud, backend
        tracker.compact()
        self.count = cloud.count
        self._columns = {name: cloud[name] for name in _SEEN if name in cloud.columns}
        scalars = {
            name: Sample(field, backend.xp.empty((cloud.count, field.components)))
            for name, field in (fluid.scalars(time).items() if "scalars" in fields else ())
        }
        if scalars or "fluid_velocity" in fields or _depends_on_flow(tracker):
            tracker.sample(time, list(scalars.values()))
            self._columns["v"] = cloud["target"]
            tracker.motion.dynamics.look(cloud, time, self._columns["v"])
        if "fluid_velocity" in fields:
            self._columns["fluid_velocity"] = cloud["u"]
        for name, (field, values, _) in scalars.items():
            self._columns[f"scalar:{name}"] = values.reshape(cloud.count) if field.components == 1 else values
        self._order = _order_of(cloud["id"], backend.xp)

    def rows(self, order: Array = None) -> Rows:
        """On the backend. A scalar's key is "scalar:" and its name."""
        order = self._order if order is None else order
        take, cloud = self._backend.take, self._cloud
        rows = {name: take(column, order) for name, column in self._columns.items()}
        rows |= shown_variables(cloud, rows.pop("variables", None))
        if cloud.layout.displacement:
            moved = rows["x"] - take(cloud["origin"], order)
            turned = cloud.layout.turns
            rows["displacement"] = (
                (moved[:, :, None] * take(cloud["turn"], order)).sum(axis=1) if turned else moved
            )
        return rows

    def chunks(self, size: int) -> Iterator[dict[str, np.ndarray]]:
        """On the host, a piece at a time; at least one, which may be empty."""
        for first in range(0, max(self.count, 1), size):
            rows = self.rows(self._order[first : first + size])
            yield {name: self._backend.download(column) for name, column in rows.items()}


def take_ended(tracker: Tracker) -> dict[str, np.ndarray]:
    """On the host, this rank's particles that have ended since the last call, by id. Not collective."""
    tracker.compact()
    cloud, download = tracker.cloud, tracker.engine.backend.download
    chunks, cloud.ended = [{name: cloud.columns[name][:0] for name in cloud.kept}, *cloud.ended], []
    joined = {name: np.concatenate([download(chunk[name]) for chunk in chunks]) for name in cloud.kept}
    order = _order_of(joined["id"], np)
    rows = {_FATE_NAMES.get(name, name): column[order] for name, column in joined.items()}
    shown = shown_variables(cloud, rows.pop("variables", None))
    return rows | {name: column for name, column in shown.items() if name != "ftle"}


def shown_variables(cloud: Cloud, variables: Array) -> Rows:
    """From rows of all the variables. A key is "variable:" and the name, or "ftle"."""
    return {
        name if slot.variable.member == "ftle" else f"variable:{name}": variables[:, slot.columns].copy()
        for name, slot in cloud.layout.row.shown.items()
    }


def _depends_on_flow(tracker: Tracker) -> bool:
    """Whether some particle is shown with more than it carries, as tracers and newborns are. Collective."""
    cloud = tracker.cloud
    if "variables" in cloud.columns or not all(tracker.shortest.values()):
        return True
    return bool(tracker.team.total(int((cloud["age"] == UNBORN).sum())))


def _order_of(ids: Array, xp: ArrayModule) -> Array:
    """NumPy sorts numbers that carry their rows in their low bits five times as fast as it finds an order."""
    if xp is not np or ids.max(initial=0) >= 1 << 31:
        return xp.argsort(ids).astype(np.int32)
    keys = ids << 32
    keys |= np.arange(len(ids), dtype=np.int32)
    keys.sort()
    return keys.astype(np.int32)
