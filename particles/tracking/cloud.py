"""The particles that one rank holds, as columns on the backend, kept nearly sorted by element."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from particles.backend import Backend
from particles.backend.module import Struct
from solvers.arrays import Array
from solvers.errors import InputError

UNBORN = -1  # as in cloud.h
MAX_ROWS = 2**31 - 1

Column = tuple[tuple[int, ...], Any]  # the shape of a row, and its dtype
Rows = dict[str, Array]


class Counter(IntEnum):
    """As in cloud.h."""

    WALKERS, CONTACTS, FLIGHTS, SEARCHES, MOVED, STUCK, ESCAPED, LOST, CUT_SHORT, UNSTABLE = range(10)


@dataclass(frozen=True)
class Layout:
    """Which columns a cloud has."""

    dim: int
    history: int = 0  # earlier steps that the scheme remembers
    nonlinear: bool = False  # some drag is not Stokes's
    displacement: bool = False
    turns: bool = False  # track the rotation that periodic jumps add up to
    scout: bool = False

    def state(self) -> dict[str, Column]:
        """What a particle carries from step to step, to another rank and into a checkpoint."""
        vector, integer = ((self.dim,), np.float64), ((), np.int32)
        columns: dict[str, Column] = {
            "x": vector,
            "v": vector,
            "ref": vector,
            "element": integer,  # on the rank `owner`; -1 in a row that has ended or is empty
            "owner": integer,
        }
        if self.turns:
            columns["turn"] = ((self.dim, self.dim), np.float64)
        if self.scout:
            return columns
        columns |= {
            "id": ((), np.int64),
            "group": integer,
            "tau": ((), np.float64),
            "age": integer,  # steps taken, up to 2; UNBORN until it has the fluid's velocity
        }
        for back in range(self.history):
            columns |= {f"past_v{back}": vector, f"past_drive{back}": vector}
        if self.nonlinear:
            columns["stiffness"] = ((), np.float64)  # of the drag at the last step, over Stokes's
        if self.displacement:
            columns["origin"] = vector  # where it started, carried through every periodic jump since
        return columns

    def scratch(self) -> dict[str, Column]:
        """What lasts one step, or from a particle's end to the next sort."""
        vector = ((self.dim,), np.float64)
        columns: dict[str, Column] = {"u": vector, "target": vector}
        if not self.scout:
            columns |= {"fate": ((), np.int32), "tag": ((), np.int32), "ended": ((), np.float64)}
        return columns

    def bytes_a_particle(self) -> int:
        columns = (self.state() | self.scratch()).values()
        return sum(int(np.prod(shape)) * np.dtype(dtype).itemsize for shape, dtype in columns)


class Cloud:
    """Rows [0, count) are in use. Nothing here is collective."""

    ENDED = ("id", "group", "tau", "x", "v", "fate", "tag", "ended")  # what is kept of a particle that ends

    def __init__(self, backend: Backend, layout: Layout, rank: int, counters: Array = None) -> None:
        self.backend, self.layout, self.rank = backend, layout, rank
        self.kernels = backend.module("tracking/kernels/dynamics.cpp", DIM=layout.dim, RDIM=layout.dim)
        self.counters = backend.xp.zeros(len(Counter), np.int64) if counters is None else counters
        self.count = self.capacity = 0
        self.columns = {
            name: backend.empty((0, *shape), dtype)
            for name, (shape, dtype) in (layout.state() | layout.scratch()).items()
        }
        self.ended: list[Rows] = []  # taken out by `sort`, for whoever records fates
        self._borrowed: Rows = {}
        self._spares: dict[tuple[Any, ...], Array] = {}
        self.structs: dict[str, Struct] = {}  # that point into the columns; emptied when those move

    def __getitem__(self, name: str) -> Array:
        return self.columns[name][: self.count]

    @property
    def struct(self) -> Struct:
        if "Cloud" not in self.structs:
            arrays = self.columns | self._borrowed
            members: dict[str, Any] = {
                m.name: arrays.get(m.name) for m in self.kernels.program.structs["Cloud"]
            }
            members |= {
                name: [arrays.get(f"{name}{j}") for j in range(2)] for name in ("past_v", "past_drive")
            }
            members |= {"counters": self.counters, "rank": self.rank, "scout": self.layout.scout}
            self.structs["Cloud"] = self.kernels.struct("Cloud", **members)
        return self.structs["Cloud"]

    def shadow(self, other: "Cloud") -> None:
        """Becomes as long as `other`, and reads its particles' properties."""
        self.count = 0
        self.reserve(other.count)
        self.count = other.count
        borrowed = {name: other.columns[name] for name in ("tau", "group", "age")}
        if any(self._borrowed.get(name) is not column for name, column in borrowed.items()):
            self._borrowed, self.structs = borrowed, {}

    def reserve(self, rows: int) -> None:
        if rows <= self.capacity:
            return
        if rows > MAX_ROWS:
            raise InputError(f"{rows:,} particles are too many for one rank; use more ranks")
        self.capacity = min(MAX_ROWS, max(rows, self.capacity + self.capacity // 4, 64))
        self._spares, self.structs = {}, {}
        for name, old in self.columns.items():  # one at a time, so that memory never doubles
            self.columns[name] = self.backend.empty((self.capacity, *old.shape[1:]), old.dtype)
            if name not in ("u", "target"):
                self.columns[name][: self.count] = old[: self.count]

    def extend(self, count: int) -> slice:
        """Adds rows, whose state the caller must fill."""
        self.reserve(self.count + count)
        rows = slice(self.count, self.count + count)
        self.columns["fate"][rows] = 0
        self.count += count
        return rows

    def append(self, count: int, values: Mapping[str, Array | float]) -> None:
        rows = self.extend(count)
        for name in self.layout.state():
            self.columns[name][rows] = values[name]

    def remote_rows(self) -> Array:
        """The rows whose elements are on other ranks."""
        xp = self.backend.xp
        rows, count = xp.empty(self.count, np.int32), xp.zeros(1, np.int64)
        self.kernels.list_remote(self.count, self.struct, rows, count, grain=1 << 16)
        return rows[: int(count[0])]

    def sort(self, elements: int) -> None:
        """Orders the particles by element, and takes out the rows that have ended or are empty."""
        backend = self.backend
        keys = backend.xp.empty(self.count, np.int32)
        self.kernels.sort_keys(self.count, self.struct, elements, keys)
        order, start = backend.group(keys, elements + 2)
        del keys
        alive, used = (int(place) for place in backend.download(start[-3:-1]))
        if used > alive:
            self.ended.append(
                {name: backend.take(self.columns[name], order[alive:used]) for name in self.ENDED}
            )
        for name in self.layout.state():
            column = self.columns[name]
            kind = (column.shape, column.dtype.itemsize)
            vector = column.shape == self.columns["target"].shape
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
