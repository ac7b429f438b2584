"""Nek's binary mesh, .re2, in versions 1 to 4."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.errors import InputError
from solvers.files.case_mesh import CaseMesh, Tagged
from solvers.files.curved_sides import Curves
from solvers.files.paths import reading
from solvers.files.records import byte_order, gather, stream

_HEADER_BYTES = 80


class Re2(CaseMesh):
    """Checks the structure and the tags when opened, but holds no more than the names of the tags."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with reading(path) as file:
            start, self._size = file.read(_HEADER_BYTES + 4), path.stat().st_size
        if start[:5] not in (b"#v001", b"#v002", b"#v003", b"#v004"):
            raise InputError(f"{path} is not a .re2 mesh of version 1 to 4: it starts {start[:5]!r}")
        self.version = int(start[2:5])
        self.format = f"Nek .re2 mesh, version {self.version}"
        order = byte_order(path, start[_HEADER_BYTES:])
        self._real = np.dtype(order + ("f4" if self.version == 1 else "f8"))
        self._integer = np.dtype(order + "i4") if self.version == 1 else self._real
        least = self._parse(start[:_HEADER_BYTES].replace(b"\0", b" "))
        self._element_bytes = (1 + self.dim * 2**self.dim) * self._real.itemsize
        self._curve_section, self._boundary_section = self._find_sections(least)
        self._survey()

    def corners(self, elements: Ints) -> Floats:
        corners = np.empty((len(elements), self.dim, 2**self.dim))
        for batch, raw in gather(self.path, _HEADER_BYTES + 4, self._element_bytes, elements):
            corners[batch] = raw.view(self._real)[:, 1:].reshape(-1, *corners.shape[1:])
        return corners

    def curves(self, elements: Ints) -> Curves:
        return Curves.joined(
            self._select_curves(elements, batch["pair"], self._codes(batch, 1), batch["values"])
            for batch in self._records(*self._curve_section)
        )

    def _tagged(self) -> Iterator[Tagged]:
        for batch in self._records(*self._boundary_section):
            yield self._from_codes(batch["pair"], self._codes(batch, 3), batch["values"])

    def _partners(self, pairs: np.ndarray) -> Ints:
        if self.version == 1 and self.count >= 1_000_000:  # too many for single precision
            pairs = np.stack([pairs.view(self._integer)[:, 0], pairs[:, 1]], axis=1)
        return super()._partners(pairs)

    def _parse(self, text: bytes) -> int:
        """Take the counts from the header, and return the least number of boundary sections."""
        words = text[5:].split()[:4] if self.version == 4 else [text[5:14], text[14:17], text[17:26], b"1"]
        try:
            self.count, self.dim, self.fluid_count, sections = map(int, words)
            if self.dim not in (2, 3) or not 0 < self.fluid_count <= self.count:
                raise ValueError
        except ValueError:
            raise self.damaged(f"its header reads {text.decode('ascii', 'replace').strip()!r}") from None
        return abs(sections)

    def _find_sections(self, least: int) -> tuple[tuple[int, int], tuple[int, int]]:
        """The offset and length of the curves' section, and of the first field's: the velocity's."""
        word = self._real.itemsize
        offset = _HEADER_BYTES + 4 + self.count * self._element_bytes
        sections: list[tuple[int, int]] = []
        while offset + word <= self._size and len(sections) < 1000:
            count = next(stream(self.path, offset, self._integer, 1)).item()
            if not 0 <= count < 2**53 or count != int(count):
                raise self.damaged(f"the section at byte {offset} claims {count} records")
            sections.append((offset + word, int(count)))
            offset += word * (1 + 8 * int(count))
        if offset > self._size or len(sections) <= least:
            raise self._cut_short()
        return sections[0], sections[1] if least else (0, 0)

    def _records(self, offset: int, count: int) -> Iterator[np.ndarray]:
        word = self._real.itemsize
        layout = [("pair", self._integer, 2), ("values", self._real, 5), ("code", np.uint8, word)]
        return stream(self.path, offset, np.dtype(layout), count)

    def _codes(self, batch: np.ndarray, length: int) -> np.ndarray:
        letters = batch["code"][:, :length]
        letters = np.where(letters == 0, np.uint8(32), letters)
        if ((letters < 32) | (letters > 126)).any():
            raise self.damaged("the code of a boundary or a curve is not text")
        return np.strings.strip(np.ascontiguousarray(letters).view(f"S{length}")[:, 0]).astype("U3")
