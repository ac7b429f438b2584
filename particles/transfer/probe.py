"""Samples a series at fixed points. Memory holds the mesh, one snapshot and one block of points."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import IO

import numpy as np

from particles.findpts.interpolation import Field
from particles.transfer.domain import Domain
from particles.transfer.layouts import Layout, Listed
from solvers.arrays import Floats, Ints
from solvers.files.digits import Digits
from solvers.mesh.source import FieldSource

BLOCK = 1 << 16  # points


@dataclass(frozen=True)
class Block:
    """Consecutive points at one snapshot."""

    snapshot: int
    index: Ints
    points: Floats
    code: Ints
    distance: Floats
    values: dict[str, Floats]  # each (n, components); NaN outside the mesh


class Probes:
    """Finds the points once, and keeps the results in the file `spool`. One process only."""

    def __init__(
        self,
        source: FieldSource,
        variables: Mapping[str, int],
        domain: Domain,
        layout: Layout,
        spool: IO[bytes],
    ) -> None:
        self.source, self.variables, self.layout, self.dim = source, variables, layout, domain.mesh.dim
        self.count, self.outside = math.prod(layout.shape), 0
        self._backend, self._spool = domain.engine.backend, spool
        self._record = np.dtype(
            [("code", "i1"), ("element", "i4"), ("ref", "f8", (domain.mesh.rdim,)), ("distance", "f8")]
        )
        # A point that was listed on a wall lies off it by the rounding of its digits.
        digits = Digits.of(layout.at(next(self._indices()))) if isinstance(layout, Listed) else Digits(0)
        used = np.zeros(domain.mesh.count, bool)
        for index in self._indices():
            points = layout.at(index)
            found = domain.find(points)
            inside = domain.holds(found, digits.rounding(points))
            records = np.empty(len(index), self._record)
            records["code"], records["ref"], records["distance"] = found.code, found.ref, found.distance
            records["element"] = np.where(inside, found.element, -1)
            spool.write(records.tobytes())
            used[found.element[inside]] = True
            self.outside += int((~inside).sum())
        self._elements = np.flatnonzero(used) if used.any() else np.arange(1)  # the only ones that are read
        self._rows = np.append(np.cumsum(used) - 1, -1).astype(np.int32)

    def blocks(self) -> Iterator[Block]:
        """Snapshot by snapshot, in the order of the points."""
        backend = self._backend
        for snapshot in range(len(self.source.times)):
            fields = {name: self._field(snapshot, name) for name in self.variables}
            self._spool.seek(0)
            for index in self._indices():
                records = np.frombuffer(self._spool.read(len(index) * self._record.itemsize), self._record)
                row, ref = (
                    backend.upload(self._rows[records["element"]]),
                    backend.upload(records["ref"].copy()),
                )
                values = {name: backend.download(field.evaluate(row, ref)) for name, field in fields.items()}
                yield Block(
                    snapshot, index, self.layout.at(index), records["code"], records["distance"], values
                )

    def _field(self, snapshot: int, name: str) -> Field:
        values = np.ascontiguousarray(self.source.read(snapshot, name, self._elements), np.float64)
        return Field(self._backend, [(1.0, self._backend.upload(values))])

    def _indices(self) -> Iterator[Ints]:
        return (np.arange(first, min(first + BLOCK, self.count)) for first in range(0, self.count, BLOCK))


def component_names(name: str, count: int, dim: int) -> list[str]:
    suffixes = "xyz"[:dim] if count == dim else range(count)
    return [name] if count == 1 else [f"{name}_{suffix}" for suffix in suffixes]
