"""Nek5000's text case file, .rea: its mesh, curved sides and first boundary section."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.errors import InputError
from solvers.files.case_mesh import CaseMesh, Tagged
from solvers.files.curved_sides import Curves
from solvers.files.fortran import real
from solvers.files.paths import reading
from solvers.files.re2 import Re2

# Fortran reads these records by column, and their layout follows the number of elements. Below each count:
_CURVE_COLUMNS = {1000: (3, 6), 1_000_000: (2, 8), np.inf: (2, 14)}  # where the side ends, and the element
_BOUNDARY_COLUMNS = {1_000_000: (10, 14), np.inf: (16, 18)}  # where the parameters start, and their width
_CURVE_WIDTH = 14


def open_rea(path: Path) -> CaseMesh:
    """A negative count of elements says that the mesh is in the .re2 of the same name."""
    with reading(path) as file:
        lines = file.read().decode("latin-1").replace("\r", "").split("\n")
    start = next((i for i, line in enumerate(lines) if re.search(r"\* *MESH DATA", line, re.I)), None)
    if start is None:
        raise InputError(f"{path} is cut short, or has no mesh: no line says MESH DATA")
    if not "".join(lines[start + 1 : start + 2]).lstrip().startswith("-"):
        return Rea(path, lines, start + 1)
    if not path.with_suffix(".re2").exists():
        raise InputError(f"{path} leaves its mesh to {path.with_suffix('.re2')}, which does not exist")
    return Re2(path.with_suffix(".re2"))


class Rea(CaseMesh):
    """Text cannot be read in shares, so the corners, curves and tags of the whole mesh are held."""

    format = "Nek .rea case"

    def __init__(self, path: Path, lines: list[str], start: int) -> None:
        self.path = path
        self._lines = islice(enumerate(lines[:-1], 1), start, None)  # the last has no end, and may be cut
        try:
            self._read_counts()
            self._corners = np.array([self._read_element() for _ in range(self.count)])
            self._read_curves()
            self._boundary = self._read_boundary()
        except InputError:
            raise
        except ValueError:
            raise self.damaged(f"line {self._number} reads {lines[self._number - 1][:100]!r}") from None
        del self._lines
        self._survey()

    def corners(self, elements: Ints) -> Floats:
        return self._corners[elements]

    def curves(self, elements: Ints) -> Curves:
        return self._select_curves(elements, self._curves[:, :2], self._curve_codes, self._curves[:, 2:])

    def _tagged(self) -> Iterator[Tagged]:
        yield self._boundary

    def _line(self, title: str = "") -> str:
        self._number, line = next(self._lines, (0, ""))
        if not self._number:
            raise self._cut_short()
        if title and title not in line.upper():
            raise ValueError
        return line

    def _words(self, count: int) -> list[str]:
        """As Fortran reads a list: from as many lines as it takes, dropping the rest of the last."""
        words: list[str] = []
        while len(words) < count:
            words += self._line().replace(",", " ").split()
        return words[:count]

    def _read_counts(self) -> None:
        self.count, self.dim, self.fluid_count = map(int, self._words(3))
        if self.dim not in (2, 3) or not 0 < self.fluid_count <= self.count:
            raise ValueError

    def _read_element(self) -> Floats:
        self._words(1)  # its title
        rows = [[real(word) for word in self._words(4)] for _ in range(self.dim * (self.dim - 1))]
        return np.reshape(rows, (-1, self.dim, 4)).swapaxes(0, 1).reshape(self.dim, -1)

    def _read_curves(self) -> None:
        self._line("CURVE")
        side, start = next(ends for below, ends in _CURVE_COLUMNS.items() if self.count < below)
        records, codes = [], []
        for _ in range(int(self._words(1)[0])):
            line = self._line()
            records.append([int(line[side:start]), int(line[:side]), *_parameters(line, start, _CURVE_WIDTH)])
            codes.append(line[start + 5 * _CURVE_WIDTH :].strip()[:1])
        self._curves, self._curve_codes = np.reshape(records, (-1, 7)), np.array(codes, "U1")

    def _read_boundary(self) -> Tagged:
        """Every face has a record, in order. A case without flow starts with the temperature's."""
        self._line("BOUNDARY")
        absent = all("NO " in self._line("BOUNDARY").upper() for _ in ("fluid", "thermal"))
        start, width = next(layout for below, layout in _BOUNDARY_COLUMNS.items() if self.count < below)
        faces = 2 * self.dim
        pairs, codes, values = [], [], []
        for number in range(0 if absent else self.fluid_count * faces):
            line = self._line()
            if "*" in line[:4] or not re.fullmatch(r"[ \d*]*[\d*] *", line[4:start]):
                raise ValueError
            if (code := line[1:4].strip()) not in ("", "E"):
                pairs.append([number // faces + 1, number % faces + 1])
                codes.append(code)
                values.append(_parameters(line, start, width))
        return self._from_codes(
            np.reshape(pairs, (-1, 2)), np.array(codes, "U3"), np.reshape(values, (-1, 5))
        )


def _parameters(line: str, start: int, width: int) -> list[float]:
    """Five columns, of which a blank one is zero."""
    return [real(line[low : low + width].strip() or "0") for low in range(start, start + 5 * width, width)]
