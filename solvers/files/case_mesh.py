"""The mesh file that a Nek5000, nekRS or Neko case starts from: what .re2, .rea and .nmsh have in common."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.errors import InputError
from solvers.files.curved_sides import Curves
from solvers.files.numbering import asymmetry, positions
from solvers.mesh import FaceTags

_NEK_FACES = np.array([2, 1, 3, 0, 4, 5])  # Nek counts s = -1, r = +1, s = +1, r = -1, t = -1, t = +1
_NUMBERED = ("MSH", "EXO", "CGN")  # from gmsh2nek, exo2nek and cgns2nek


@dataclass(frozen=True)
class Tagged:
    """Faces, each as element * faces + face in our numbering."""

    face: Ints
    name: np.ndarray
    partner: Ints  # -1 unless periodic


class CaseMesh(ABC):
    """Elements count from 0 here, and from 1 in messages. The solid ones come after the fluid ones."""

    path: Path
    format: str  # in words
    count: int
    fluid_count: int
    dim: int
    _our_face = _NEK_FACES

    @abstractmethod
    def corners(self, elements: Ints) -> Floats:
        """[element][coordinate][corner] of ascending elements; anticlockwise at t = -1, then at t = +1."""

    @abstractmethod
    def curves(self, elements: Ints) -> Curves:
        """The curved sides of ascending elements."""

    @abstractmethod
    def _tagged(self) -> Iterator[Tagged]:
        """The tagged faces of fluid elements, in batches. A face's last tag counts."""

    def tags(self, elements: Ints) -> FaceTags:
        """Of ascending elements."""
        faces = 2 * self.dim
        tags = FaceTags.blank(len(elements), faces)
        names = np.array(self.names)
        by_name = np.argsort(names)
        for batch in self._tagged():
            element, hit = positions(elements, batch.face // faces)
            place = element, batch.face[hit] % faces
            tags.index[place] = by_name[np.searchsorted(names, batch.name[hit], sorter=by_name)]
            tags.partner[place] = batch.partner[hit]
        return FaceTags(self.names, tags.index, tags.partner)

    def damaged(self, cause: str) -> InputError:
        return InputError(f"{self.path} is damaged: {cause}")

    def _cut_short(self) -> InputError:
        size = self.path.stat().st_size
        return InputError(f"{self.path} is cut short at {size:,} bytes; copy or write it again")

    def _survey(self) -> None:
        """Name and count the tags, and check that periodic faces name each other."""
        self.face_counts, imbalance = Counter[str](), 0
        for batch in self._tagged():
            names, repeats = np.unique(batch.name, return_counts=True)
            self.face_counts.update(dict(zip(names.tolist(), repeats.tolist(), strict=True)))
            if (batch.partner == batch.face).any():
                raise self.damaged("a periodic face is paired with itself")
            imbalance += asymmetry(batch.face, batch.partner)
        if imbalance % 2**64:
            raise self.damaged("a periodic face names a partner that does not name it in return")
        self.names = ("", *sorted(self.face_counts, key=lambda name: (name.isdecimal() and len(name), name)))

    def _from_codes(self, pairs: np.ndarray, codes: np.ndarray, values: np.ndarray) -> Tagged:
        """From Nek's boundary records: (element, face), a code, and five parameters."""
        tagged = (codes != "") & (codes != "E")
        face = self._faces(pairs[tagged], self.count, "a boundary record is for")
        fluid = face // (2 * self.dim) < self.fluid_count
        face, names, values = face[fluid], codes[tagged][fluid].astype("U10"), values[tagged][fluid]

        numeric = np.isin(names, _NUMBERED)
        if not _whole_within(values[numeric, 4], 0, 2**31).all():
            raise self.damaged("a numeric boundary id is not a whole number")
        names[numeric] = values[numeric, 4].astype(np.int64)

        periodic, partner = names == "P", np.full(len(face), -1)
        partner[periodic] = self._partners(values[periodic, :2])
        return Tagged(face, names, partner)

    def _partners(self, pairs: np.ndarray) -> Ints:
        return self._faces(pairs, self.fluid_count, "a periodic face is paired with")

    def _faces(self, pairs: np.ndarray, count: int, subject: str) -> Ints:
        """Rows of the file's (element, face) as element * faces + face in our numbering."""
        valid = _whole_within(pairs[:, 0], 1, count) & _whole_within(pairs[:, 1], 1, 2 * self.dim)
        if not valid.all():
            element, face = pairs[~valid][0].tolist()
            raise self.damaged(f"{subject} face {face:g} of element {element:.10g}, which does not exist")
        element, face = pairs.astype(np.int64).T - 1
        return element * 2 * self.dim + self._our_face[face]

    def _select_curves(self, elements: Ints, pairs: np.ndarray, codes: np.ndarray, values: Floats) -> Curves:
        """Those of Nek's curve records, (element, side), a code and five parameters, that are of `elements`."""
        sides = 4 if self.dim == 2 else 12
        valid = _whole_within(pairs[:, 0], 1, self.count) & _whole_within(pairs[:, 1], 1, sides)
        if not valid.all():
            element, side = pairs[~valid][0].tolist()
            raise self.damaged(
                f"a curve is for side {side:g} of element {element:.10g}, which does not exist"
            )
        element, side = pairs.astype(np.int64).T - 1
        row, hit = positions(elements, element)
        return Curves(row, side[hit], codes[hit], values[hit].astype(float))


def _whole_within(values: np.ndarray, low: int, high: int) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return (values >= low) & (values <= high) & (values == np.floor(values))
