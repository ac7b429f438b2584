"""The particles that one rank holds, as columns on the backend, kept nearly sorted by element."""

from collections.abc import Mapping
from enum import IntEnum
from typing import Any

import numpy as np

from particles.backend import Backend
from particles.backend.module import Struct, as_words
from particles.physics.core.model import Change
from particles.tracking.layout import Layout
from solvers.arrays import Array
from solvers.errors import InputError

UNBORN = -1  # the `age` of a particle that is yet to take its first values from the flow
MAX_ROWS = 2**31 - 1

Rows = dict[str, Array]
Body = tuple[float, float, float]  # as in cloud.h


class Counter(IntEnum):
    """As in cloud.h."""

    WALKERS, CONTACTS, FLIGHTS, SEARCHES, ASKED = range(5)
    MOVED, STUCK, ESCAPED, LOST, EVAPORATED, CUT_SHORT, OBJECTIONS = range(5, 12)


class Cloud:
    """Rows [0, count) are in use. `bodies` has one for each group. Nothing here is collective."""

    # What is kept of a particle that ends, if the cloud has it; and what scouts read of their particles.
    KEPT = (
        "id",
        "group",
        "tau",
        "x",
        "v",
        "fate",
        "tag",
        "ended",
        "diameter",
        "released",
        "birthplace",
        "variables",
    )
    SHARED = ("id", "group", "tau", "age", "diameter", "released")

    def __init__(
        self,
        backend: Backend,
        layout: Layout,
        rank: int,
        bodies: list[Body],
        seed: int,
        counters: Array = None,
    ) -> None:
        self.backend, self.layout, self.rank, self._bodies, self._seed = backend, layout, rank, bodies, seed
        self.kernels = backend.module("tracking/kernels/rows.cpp", DIM=layout.dim, RDIM=layout.dim)
        self.counters = backend.xp.zeros(len(Counter), np.int64) if counters is None else counters
        self.count = self.capacity = 0
        self.columns = {
            name: backend.empty((0, *shape), dtype) for name, (shape, dtype) in layout.columns().items()
        }
        self.ended: list[Rows] = []  # taken out by `sort`, for whoever records fates
        self.structs: dict[str, Struct] = {}  # that point into the columns; emptied when those move
        self._borrowed: Rows = {}
        self._spares: dict[tuple[Any, ...], Array] = {}
        self._lasting = [*layout.state(), *layout.epitaph()]
        self._blank = {
            "turn": backend.upload(np.eye(layout.dim)),
            "variables": backend.upload(layout.row.blank()),
        }
        carriages, dtype = layout.row.carriages(), self.kernels.program.dtype
        self._fixed = {
            "counters": self.counters,
            "bodies": backend.upload(as_words(np.array(bodies, dtype("Body")))),
            "carriages": backend.upload(as_words(np.array(carriages, dtype("Carriage"))))
            if carriages
            else None,
            "seed": seed,
            "carriage_count": len(carriages),
            "variable_width": layout.row.width(),
            "past_width": layout.row.past_width,
            "rate_width": layout.row.width(Change.STEPPED),
            "rank": rank,
            "scout": layout.scout,
        }
        self._no_variables = backend.xp.zeros(1)  # so that a kernel's empty `Variables` has an address

    def __getitem__(self, name: str) -> Array:
        return self.columns[name][: self.count]

    @property
    def kept(self) -> list[str]:
        return [name for name in self.KEPT if name in self.columns]

    @property
    def struct(self) -> Struct:
        if "Cloud" not in self.structs:
            arrays = (
                {"drive": self.columns["u"], "variables": self._no_variables} | self.columns | self._borrowed
            )
            members: dict[str, Any] = {
                m.name: arrays.get(m.name) for m in self.kernels.program.structs["Cloud"]
            }
            for name in ("past_v", "past_drive", "past_rates"):
                members[name] = [arrays.get(f"{name}{back}") for back in range(2)]
            members |= {"v_start": arrays["u"], **self._fixed}
            self.structs["Cloud"] = self.kernels.struct("Cloud", **members)
        return self.structs["Cloud"]

    def scouts(self, layout: Layout) -> "Cloud":
        return Cloud(self.backend, layout, self.rank, self._bodies, self._seed, self.counters)

    def shadow(self, other: "Cloud") -> None:
        """Becomes as long as `other`, and reads its particles' properties."""
        self.count = 0
        self.reserve(other.count)
        self.count = other.count
        borrowed = {name: other.columns[name] for name in self.SHARED if name in other.columns}
        if any(self._borrowed.get(name) is not column for name, column in borrowed.items()):
            self._borrowed, self.structs = borrowed, {}

    def workspace(self, name: str, shape: tuple[int, ...]) -> Array:
        """A column of numbers that last one step. It is made on first use."""
        if name not in self.columns:
            self.columns[name], self.structs = self.backend.empty((self.capacity, *shape)), {}
        return self.columns[name]

    def reserve(self, rows: int) -> None:
        if rows <= self.capacity:
            return
        if rows > MAX_ROWS:
            raise InputError(f"{rows:,} particles are too many for one rank; use more ranks")
        self.capacity = min(MAX_ROWS, max(rows, self.capacity + self.capacity // 4, 64))
        self._spares, self.structs = {}, {}
        for name, old in self.columns.items():  # one at a time, so that memory never doubles
            self.columns[name] = self.backend.empty((self.capacity, *old.shape[1:]), old.dtype)
            if name in self._lasting:
                self.columns[name][: self.count] = old[: self.count]

    def extend(self, count: int) -> slice:
        """Adds rows, whose state the caller must fill."""
        self.reserve(self.count + count)
        rows = slice(self.count, self.count + count)
        self.columns["fate"][rows] = 0
        self.count += count
        return rows

    def append(self, count: int, values: Mapping[str, Array | float]) -> None:
        """Adds particles from their state. An older checkpoint lacks some, which is then unknown or follows."""
        rows = self.extend(count)
        missing = {
            "released": np.nan,
            "birthplace": np.nan,
            "exchange": 0,
            "variables": self._blank["variables"],
        }
        for name in self.layout.state():
            if name not in values and name not in missing:
                raise InputError(
                    f"cannot resume: the checkpoint has no {name}, which this run's physics needs"
                )
            self.columns[name][rows] = values[name] if name in values else missing[name]

    def release(self, count: int, seeds: Rows, group: int, time: float) -> None:
        """Adds newborn particles. `seeds` has their id, x, ref, element, tau and diameter, and perhaps v."""
        places = dict.fromkeys(("origin", "birthplace"), seeds["x"])
        common = {"owner": self.rank, "group": group, "age": UNBORN, "released": time}
        self.append(count, dict.fromkeys(self.columns, 0) | self._blank | places | common | seeds)

    def remote_rows(self) -> Array:
        """The rows whose elements are on other ranks."""
        xp = self.backend.xp
        rows, count = xp.empty(self.count, np.int32), xp.zeros(1, np.int64)
        self.kernels.list_remote(self.count, self.struct, rows, count, grain=1 << 16)
        return rows[: int(count[0])]

    def sort(self, elements: int, slots: Array = None, borrowed: int = 0) -> None:
        """Orders the particles as `sort_keys` says, and takes out the rows that have ended or are empty."""
        backend = self.backend
        keys = backend.xp.empty(self.count, np.int32)
        self.kernels.sort_keys(self.count, self.struct, elements, slots, borrowed, keys)
        order, start = backend.group(keys, elements + borrowed + 2)
        del keys
        alive, used = (int(place) for place in backend.download(start[-3:-1]))
        if used > alive:
            self.ended.append(
                {name: backend.take(self.columns[name], order[alive:used]) for name in self.kept}
            )
        for name in self.layout.state():
            column = self.columns[name]
            kind = (column.shape, column.dtype.itemsize)
            vector = column.shape == self.columns["target"].shape and column.dtype == np.float64
            spare = self.columns["target"] if vector else self._spares.get(kind)
            spare = backend.empty(column.shape, column.dtype) if spare is None else spare.view(column.dtype)
            self.columns[name] = backend.take(column, order[:alive], out=spare)
            if vector:
                self.columns["target"] = column
            else:
                self._spares[kind] = column
        if alive < self.count:
            self.columns["fate"][:alive] = 0
        self.count, self.structs = alive, {}
