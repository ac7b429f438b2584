"""Boundary tags from a Nek .re2 mesh, versions 1 to 4. Its geometry is skipped: case code may change it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from solvers.arrays import Ints
from solvers.errors import InputError
from solvers.files.numbering import Numbering, asymmetry, positions
from solvers.files.paths import reading
from solvers.files.records import byte_order, stream
from solvers.mesh import FaceTags

_HEADER_BYTES = 80
_OUR_FACE = np.array([2, 1, 3, 0, 4, 5])  # Nek counts s = -1, r = +1, s = +1, r = -1, t = -1, t = +1


@dataclass(frozen=True)
class _Records:
    """Tagged faces, each as file id * faces + our face number."""

    face: Ints
    name: np.ndarray
    partner: Ints  # -1 unless periodic


class Re2:
    """Checks the whole file when opened, but holds no more of it than the names of the tags."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with reading(path) as file:
            start, self._size = file.read(_HEADER_BYTES + 4), path.stat().st_size
        if start[:5] not in (b"#v001", b"#v002", b"#v003", b"#v004"):
            raise InputError(f"{path} is not a .re2 mesh of version 1 to 4: it starts {start[:5]!r}")
        self.version = int(start[2:5])
        order = byte_order(path, start[_HEADER_BYTES:])
        self._real = np.dtype(order + ("f4" if self.version == 1 else "f8"))
        self._integer = np.dtype(order + "i4") if self.version == 1 else self._real
        sections = self._parse(start[:_HEADER_BYTES].replace(b"\0", b" "))
        self._offset, self._record_count = self._find_records(sections)
        self.face_counts = self._survey()
        self.names = ("", *sorted(self.face_counts, key=lambda name: (name.isdecimal() and len(name), name)))

    def check_fits(self, numbering: Numbering, dim: int, fields: object) -> None:
        """Refuse field files of another mesh. They may leave out the solid, or be filtered by element."""
        fits = numbering.largest <= self.count if numbering.has_gaps else numbering.count in self._counts
        if not fits or dim != self.dim or numbering.starts[0] > self.fluid_count:
            ids = f" with ids up to {numbering.largest}" if numbering.has_gaps else ""
            raise InputError(
                f"{self.path} tags another mesh: it has {self.fluid_count} fluid elements in {self.dim}D, "
                f"but {fields} has {numbering.count}{ids} in {dim}D"
            )

    def tags(self, numbering: Numbering, elements: Ints) -> FaceTags:
        """Of the given elements. A periodic face whose partner is not in `numbering` has none."""
        faces, ids = 2 * self.dim, numbering.file_ids(elements)
        tags = FaceTags.blank(len(elements), faces)
        names = np.array(self.names)
        by_name = np.argsort(names)
        for records in self._records():
            element, hit = positions(ids, records.face // faces)
            place = element, records.face[hit] % faces
            tags.index[place] = by_name[np.searchsorted(names, records.name[hit], sorter=by_name)]
            other_id, other_face = np.divmod(records.partner[hit], faces)
            other = numbering.elements(other_id)
            tags.partner[place] = np.where(other < 0, -1, other * faces + other_face)
        return FaceTags(self.names, tags.index, tags.partner)

    @property
    def _counts(self) -> tuple[int, int]:
        return self.count, self.fluid_count

    def _damaged(self, cause: str) -> InputError:
        return InputError(f"{self.path} is damaged: {cause}")

    def _parse(self, text: bytes) -> int:
        """Take the counts from the header, and return the least number of boundary sections."""
        words = text[5:].split()[:4] if self.version == 4 else [text[5:14], text[14:17], text[17:26], b"1"]
        try:
            self.count, self.dim, self.fluid_count, sections = map(int, words)
            if self.dim not in (2, 3) or not 0 < self.fluid_count <= self.count:
                raise ValueError
        except ValueError:
            raise self._damaged(f"its header reads {text.decode('ascii', 'replace').strip()!r}") from None
        return abs(sections)

    def _find_records(self, least: int) -> tuple[int, int]:
        """Walk the sections (curves, then one a field) and return the offset and length of the velocity's."""
        word = self._real.itemsize
        offset = _HEADER_BYTES + 4 + self.count * (1 + self.dim * 2**self.dim) * word
        sections: list[tuple[int, int]] = []
        while offset + word <= self._size and len(sections) < 1000:
            count = next(stream(self.path, offset, self._integer, 1)).item()
            if not 0 <= count < 2**53 or count != int(count):
                raise self._damaged(f"the section at byte {offset} claims {count} records")
            sections.append((offset + word, int(count)))
            offset += word * (1 + 8 * int(count))
        if offset > self._size or len(sections) <= least:
            raise InputError(f"{self.path} is cut short at {self._size:,} bytes; copy or write it again")
        return sections[1] if least else (0, 0)

    def _survey(self) -> Counter[str]:
        """Count the faces of each tag, and check that periodic faces name each other."""
        counts, imbalance = Counter[str](), 0
        for records in self._records():
            names, repeats = np.unique(records.name, return_counts=True)
            counts.update(dict(zip(names.tolist(), repeats.tolist(), strict=True)))
            imbalance += asymmetry(records.face, records.partner)
        if imbalance % 2**64:
            raise self._damaged("a periodic face names a partner that does not name it in return")
        return counts

    def _records(self) -> Iterator[_Records]:
        """The tagged faces of fluid elements, in batches."""
        word = self._real.itemsize
        layout = [("face", self._integer, 2), ("values", self._real, 5), ("code", np.uint8, word)]
        for batch in stream(self.path, self._offset, np.dtype(layout), self._record_count):
            letters = np.where(batch["code"][:, :3] == 0, np.uint8(32), batch["code"][:, :3])
            if ((letters < 32) | (letters > 126)).any():
                raise self._damaged("a boundary code is not text")
            names = np.strings.strip(np.ascontiguousarray(letters).view("S3")[:, 0]).astype("U10")
            tagged = (names != "") & (names != "E")
            face = self._faces(batch["face"][tagged], self.count, "a boundary record is for")
            fluid = face // (2 * self.dim) <= self.fluid_count
            face, names, values = face[fluid], names[tagged][fluid], batch["values"][tagged][fluid]

            numeric = np.isin(names, ("MSH", "EXO"))
            if not _whole_within(values[numeric, 4], 0, 2**31).all():
                raise self._damaged("a numeric boundary id is not a whole number")
            names[numeric] = values[numeric, 4].astype(np.int64)

            periodic, partner = names == "P", np.full(len(face), -1)
            pairs = values[periodic, :2]
            if self.version == 1 and self.count >= 1_000_000:  # too many for single precision
                pairs = np.stack([pairs.view(self._integer)[:, 0], pairs[:, 1]], axis=1)
            partner[periodic] = self._faces(pairs, self.fluid_count, "a periodic face is paired with")
            if (partner == face).any():
                raise self._damaged("a periodic face is paired with itself")
            yield _Records(face, names, partner)

    def _faces(self, pairs: np.ndarray, count: int, subject: str) -> Ints:
        """Rows of Nek's (element, face) as element * faces + our face."""
        valid = _whole_within(pairs[:, 0], 1, count) & _whole_within(pairs[:, 1], 1, 2 * self.dim)
        if not valid.all():
            element, face = pairs[~valid][0].tolist()
            raise self._damaged(f"{subject} face {face:g} of element {element:.10g}, which does not exist")
        element, face = pairs.astype(np.int64).T
        return element * 2 * self.dim + _OUR_FACE[face - 1]


def _whole_within(values: np.ndarray, low: int, high: int) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return (values >= low) & (values <= high) & (values == np.floor(values))
