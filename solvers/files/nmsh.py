"""Boundary tags from Neko's binary mesh, .nmsh. Neko's first output has the coordinates."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.errors import InputError
from solvers.files.case_mesh import CaseMesh, Tagged
from solvers.files.curved_sides import Curves
from solvers.files.records import stream

_INTEGER = np.dtype("<i4")
_VERTEX_BYTES = 28  # an id and three doubles
_CURVE_BYTES = 532  # an element's id, and a type and five doubles for each of 12 edges
# A labelled zone keeps its label in place of the partner's face. What a zone does not use holds junk.
_ZONE = np.dtype([("pair", "<i4", 2), ("partner", "<i4", 2), ("points", "<i4", 4), ("type", "<i4")])
_CODES = np.array(["", "W", "v", "O", "SYM", "P", "ON", ""], "U10")  # Nek's, by the zone's type
_PERIODIC, _LABELLED = 5, 7


class Nmsh(CaseMesh):
    """Bytes after the curves are ignored: Neko does not truncate a mesh that it writes over."""

    format = "Neko .nmsh mesh"
    _our_face = np.arange(6)

    def __init__(self, path: Path) -> None:
        self.path = path
        self.count, self.dim = self._count_at(0), self._count_at(4)
        self.fluid_count = self.count
        if self.dim not in (2, 3) or not self.count:
            raise self.damaged(f"it claims {self.count} elements in {self.dim}D")
        zones = 8 + self.count * (4 + _VERTEX_BYTES * 2**self.dim)
        self._zones = zones + 4, self._count_at(zones)
        curves = zones + 4 + self._zones[1] * _ZONE.itemsize
        if curves + 4 + self._count_at(curves) * _CURVE_BYTES > path.stat().st_size:
            raise self._cut_short()
        self._survey()

    def corners(self, elements: Ints) -> Floats:
        raise self._tags_only()

    def curves(self, elements: Ints) -> Curves:
        raise self._tags_only()

    def _tags_only(self) -> InputError:
        return InputError(
            f"{self.path} gives only boundary tags (boundaries.tags in a config); for coordinates, name the "
            "run's first field file, such as field0.f00000, or the .re2 that the mesh was made from"
        )

    def _count_at(self, offset: int) -> int:
        if offset + 4 > self.path.stat().st_size:
            raise self._cut_short()
        count = int(next(stream(self.path, offset, _INTEGER, 1))[0])
        if count < 0:
            raise self.damaged(f"the section at byte {offset} claims {count} records")
        return count

    def _tagged(self) -> Iterator[Tagged]:
        for periodic in False, True:  # a periodic face may have a label too, which gives way
            for zones in stream(self.path, self._zones[0], _ZONE, self._zones[1]):
                if (unknown := (zones["type"] < 1) | (zones["type"] > _LABELLED)).any():
                    raise self.damaged(f"a zone has the unknown type {zones['type'][unknown][0]}")
                zones = zones[(zones["type"] == _PERIODIC) == periodic]
                face = self._faces(zones["pair"], self.count, "a zone is for")
                names, labelled = _CODES[zones["type"]], zones["type"] == _LABELLED
                names[labelled] = zones["partner"][labelled, 1]
                partner = self._partners(zones["partner"]) if periodic else np.full(len(face), -1)
                yield Tagged(face, names, partner)
