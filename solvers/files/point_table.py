"""Points as text, the way people and their programs write it. What could be read two ways is refused."""

import csv
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice, pairwise
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats
from solvers.errors import InputError
from solvers.text import quoted, to_number

BLOCK = 1 << 15  # rows held at a time

_DELIMITERS = (";", ",", "|", None, "\t")  # None is any run of blanks. The earlier wins a tie.
_COMMENT = re.compile(r"(?:#(?!N/A|REF!|VALUE!|DIV/0!|NUM!|NAME\?)|%|!|//)+")  # not a spreadsheet's errors
_LEAD_IN = re.compile(r"\s*[#%!/]+(?:[A-Za-z ]+[:=](?![0-9]))?")  # of a header such as "# columns: x y"
_COUNT = re.compile(r"([0-9]{1,18})[\s,;]*(?:[#!=].*)?")
_UNIT = re.compile(r"\s*(?:\([^(),;]*\)|\[[^][,;]*\])")
_UNDERLINE = re.compile(r"(?:[-=+|:\s,;\"()\[\]]|\b[cmkuµn]?m\b|\bs\b)*")  # a rule, or a row of units
_PARAVIEW = {f"points{mark}{index}": axis for index, axis in enumerate("xyz") for mark in ":_"}
_SUMMARY = re.compile(r'(?:(?:grand |sub)?totals?|sum|mean|average)[\s:"]*[\s,;|]', re.IGNORECASE)
_MEND = "mend it, or start the line with # to leave it out"
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")

_Rows = Iterator[tuple[int, list[str]]]  # line numbers and cells


class _Line(NamedTuple):
    number: int
    text: str


@dataclass(frozen=True)
class _Layout:
    delimiter: str | None
    columns: list[int]  # of x, y and perhaps z
    width: int  # cells in a row
    header: _Line | None


class Plane:
    """Whether three columns, met a block at a time, can be taken as the x, y and z of a 2D mesh."""

    def __init__(self, named: bool) -> None:
        self._named = named
        self._z: float | None = None

    def first_off(self, points: Floats) -> int | None:
        """The first row of the block that speaks against it."""
        if self._z is None:
            if not self._named and len(points) > 1 and (np.diff(points[:, 0]) == 1).all():
                return 0  # as likely an id, x and y
            self._z = points[0, 2] if self._named else 0
        rows = np.flatnonzero(points[:, 2] != self._z)
        return int(rows[0]) if len(rows) else None


class Table:
    def __init__(self, path: Path, dim: int) -> None:
        self._path, self._dim = path, dim
        self._axes = ", ".join("xyz"[:dim])
        # What a comma means depends on the whole list.
        self._comma: _Line | None = None  # the first number that has one
        self._decimal_point, self._only_thousands = False, True

    def blocks(self, text: Iterable[str]) -> Iterator[Floats]:
        """From text in pieces of whole lines. A fault may come to light only after the last block."""
        pieces = (piece.replace("\N{NO-BREAK SPACE}", " ").removesuffix("\n").split("\n") for piece in text)
        lines: Iterator[tuple[int, str]] = enumerate(chain.from_iterable(pieces), start=1)
        first, above, count = self._preamble(lines)
        layout = self._layout(first, above)
        lines = chain([first], lines)
        # The usual file goes at the speed of NumPy's reader, for as long as it is usual.
        while not count and len(layout.columns) == self._dim and (block := list(islice(lines, BLOCK))):
            texts = [text for _, text in block]
            if (table := _plain(texts, layout.delimiter, layout.width)) is None:
                lines = chain(block, lines)
                break
            self._decimal_point |= any("." in text for text in texts)
            yield table[:, layout.columns]
        rows = self._rows(lines, layout)
        yield from self._row_by_row(self._counted(rows, count, layout) if count else rows, layout, first)
        if self._comma and self._only_thousands and layout.delimiter != ";":
            raise self._doubtful_comma(self._comma)

    def _row_by_row(self, rows: _Rows, layout: _Layout, first: _Line) -> Iterator[Floats]:
        pick, plane = itemgetter(*layout.columns), Plane(layout.header is not None)
        while True:
            numbers, cells = [], []
            for number, row in islice(rows, BLOCK):
                if len(row) != layout.width:
                    self._check_width(number, row, layout, first)
                numbers.append(number)
                cells.append(";".join(pick(row)))
            if not cells:
                return
            points = self._numbers(numbers, cells, layout)
            if points.shape[1] > self._dim and (index := plane.first_off(points)) is not None:
                advice = "make z the same in all rows" if layout.header else "add a header that names x and y"
                raise self._error(numbers[index], f"has 3 coordinates, but the mesh is 2D; {advice}")
            yield points[:, : self._dim]

    def _counted(self, rows: _Rows, count: _Line, layout: _Layout) -> _Rows:
        """In a .his file the points are followed by their history, in wider rows."""
        found = 0
        for row in islice(rows, int(count.text)):
            found += 1
            yield row
        following = next(rows, None)
        if found < max(int(count.text), 1) or (following and len(following[1]) <= layout.width):
            rest = found if following is None else "more"
            raise self._error(count.number, f"counts {count.text} points, but {rest} follow; correct it")

    def _doubtful_comma(self, cell: _Line) -> InputError:
        mixed = ", as the list also has points" * self._decimal_point
        return self._error(
            cell.number,
            f"the comma in {quoted(cell.text)} could mark decimals or thousands{mixed};"
            " write all numbers with a decimal point and no separators",
        )

    def _error(self, number: int, problem: str) -> InputError:
        return InputError(f"{self._path}:{number}: {problem}")

    def _preamble(self, lines: Iterator[tuple[int, str]]) -> tuple[_Line, list[_Line], _Line | None]:
        """Read to the first row of numbers. Gives that, the lines of words above it, and any count line."""
        above: list[_Line] = []
        count = None
        named = False
        for number, text in lines:
            bare = text.strip()
            if _UNDERLINE.fullmatch(bare):
                continue
            if not _COMMENT.match(bare):
                if (match := _COUNT.fullmatch(bare)) and not count:
                    count = _Line(number, match[1])
                    continue
                if _holds_numbers(text) or (named and not _header(bare)):
                    return _Line(number, text), above, count
                names = _header(bare)
                named = names is not None and (names[0] is not None or len(names[1]) <= 3)
            above.append(_Line(number, text))
        raise InputError(f"{self._path}: holds no points; give one row of {self._axes} for each")

    def _layout(self, first: _Line, above: list[_Line]) -> _Layout:
        delimiter = _delimiter(first.text)
        for line in reversed(above):
            comment = _LEAD_IN.match(line.text)
            if not (header := _header(line.text[comment.end() :] if comment else line.text)):
                continue
            own, names = header
            chosen = own if own and own in first.text else delimiter
            row = _cells(first.text, chosen)
            if (comment or own is None) and len(names) != len(_trimmed(row)):
                if [name for name in names if name in ("x", "y", "z")] not in (["x", "y"], ["x", "y", "z"]):
                    raise self._error(line.number, "seems to reorder the columns; name each, and only those")
                continue  # a remark that happens to mention x and y
            if repeated := [axis for axis in "xyz" if names.count(axis) > 1]:
                raise self._error(line.number, f"names {repeated[0]} twice; keep one such column")
            if self._dim == 3 and "z" not in names:
                raise self._error(line.number, "names no column z, but the mesh is 3D")
            return _Layout(chosen, [names.index(axis) for axis in "xyz" if axis in names], len(names), line)

        row = _trimmed(_cells(first.text, delimiter))
        titles = [line for line in above if not _COMMENT.match(line.text.lstrip())]
        if titles and len(_trimmed(_cells(titles[-1].text, delimiter))) == len(row) > 1:
            if any(_value(cell) is not None for cell in _cells(titles[-1].text, delimiter)):
                raise self._error(
                    titles[-1].number,
                    f"{quoted(titles[-1].text)} is neither a row of numbers nor a header; {_MEND}",
                )
            raise self._error(
                titles[-1].number,
                f"{quoted(titles[-1].text.strip())} does not name the columns {self._axes};"
                " rename them or, if this line is a title, start it with #",
            )
        columns = [index for index, cell in enumerate(row) if _value(cell) is not None]
        if len(row) == self._dim or (len(row) == 3 and _value(row[0]) is not None and len(columns) != 2):
            columns = list(range(len(row)))  # so that a damaged number is reported as one
        if not self._dim <= len(columns) <= 3 or columns[-1] - columns[0] >= len(columns):
            advice = f"add a header that names {self._axes}" if len(row) > self._dim else f"give {self._axes}"
            raise self._error(first.number, f"has {len(row)} columns, but the mesh is {self._dim}D; {advice}")
        return _Layout(delimiter, columns, len(row), None)

    def _rows(self, lines: Iterator[tuple[int, str]], layout: _Layout) -> _Rows:
        header = layout.header and layout.header.text.strip()  # it repeats where files were joined
        for number, text in lines:
            bare = text.strip(' \t,;|"')
            if not bare or _COMMENT.match(bare) or text.strip() == header:
                continue
            if bare[0].isalpha() and _SUMMARY.match(bare):
                raise self._error(number, "looks like a total, not a point; remove it, or change its label")
            if '"' in text and layout.delimiter:  # a quoted label may run over several lines
                reader = csv.reader(
                    chain([text.rstrip(" ")], (more for _, more in lines)),
                    delimiter=layout.delimiter,
                    skipinitialspace=True,
                    strict=True,
                )
                try:
                    yield number, next(reader)
                except csv.Error:
                    raise self._error(number, f"has an unmatched quotation mark; {_MEND}") from None
            else:
                yield number, _cells(text, layout.delimiter)

    def _check_width(self, number: int, row: list[str], layout: _Layout, first: _Line) -> None:
        """Empty cells at the end of a row may come and go, as long as a delimiter keeps the rest in place."""
        least = max(layout.columns) + 1 if layout.delimiter else layout.width
        if len(row) < least or len(_trimmed(row)) > layout.width:
            raise self._error(
                number,
                f"has {len(_trimmed(row))} columns, but line {(layout.header or first).number} has"
                f" {layout.width}; {_MEND}",
            )

    def _numbers(self, numbers: list[int], rows: list[str], layout: _Layout) -> Floats:
        """Convert rows of coordinates, each joined by semicolons. Only a fault is sought cell by cell."""
        text = "\n".join(rows)

        def cells() -> Iterator[tuple[int, str]]:
            return (
                (n, cell.strip()) for n, row in zip(numbers, rows, strict=True) for cell in row.split(";")
            )

        self._decimal_point |= "." in text
        if "," in text:
            self._comma = self._comma or next(_Line(n, cell) for n, cell in cells() if "," in cell)
            self._only_thousands &= all(_THOUSANDS.fullmatch(cell) for _, cell in cells() if "," in cell)
        if self._comma and self._decimal_point:
            raise self._doubtful_comma(self._comma)
        for old, new in zip(",dD\N{MINUS SIGN}", ".ee-", strict=True):
            text = text.replace(old, new)
        if (points := _plain(text.split("\n"), ";", len(layout.columns))) is not None:
            return points
        for number, cell in cells():
            if (value := _value(cell)) is None or not np.isfinite(value):
                what = f"{quoted(cell)} is not a finite number" if cell else "a coordinate is missing"
                raise self._error(number, f"{what}; {_MEND}")
        number = next(
            n for n, row in zip(numbers, rows, strict=True) if row.count(";") >= len(layout.columns)
        )
        raise self._error(number, "mixes semicolons with another delimiter; use one throughout")


def _plain(lines: list[str], delimiter: str | None, width: int) -> Floats | None:
    """The table, if it is nothing but finite numbers in `width` columns."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of lines that are all empty
            table = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return table if len(table) and table.shape[1] == width and np.isfinite(table).all() else None


def _cells(text: str, delimiter: str | None) -> list[str]:
    if '"' in text:
        line = text if delimiter else " ".join(text.split())
        try:
            return next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
        except csv.Error:
            return [text]
    if "#" in text or "!" in text:  # a remark runs to the end of the line, unless it is inside a label
        remark = re.search(r"(?<=[\s\d])[#!]", text)
        if remark and (not delimiter or _value(text[: remark.start()].split(delimiter)[-1]) is not None):
            text = text[: remark.start()]
    return text.split(delimiter)


def _trimmed(row: list[str]) -> list[str]:
    return row[: max((index + 1 for index, cell in enumerate(row) if cell.strip()), default=0)]


def _value(cell: str) -> float | None:
    cell = cell.strip()
    if cell.lower().lstrip("+-") in ("nan", "inf", "infinity"):
        return np.nan
    return None if cell.endswith(",") else to_number(cell.replace(",", "."))


def _delimiter(text: str) -> str | None:
    """The one that finds two numbers or more in a row, and leaves the fewest cells that are not numbers."""

    def merit(delimiter: str | None) -> tuple[int, int]:
        row = _trimmed(_cells(text, delimiter))
        found = sum(_value(cell) is not None for cell in row)
        return min(found, 2), found - len(row)

    return max(_DELIMITERS, key=merit)


def _holds_numbers(text: str) -> bool:
    """Whether a line is a row, if perhaps a damaged one, and no title."""
    numeric = [_value(cell) is not None for cell in _trimmed(_cells(text, _delimiter(text)))]
    return any(map(all, pairwise(numeric))) or (2 * sum(numeric) >= len(numeric) > 0 and numeric[0])


def _header(text: str) -> tuple[str | None, list[str]] | None:
    """The delimiter and the column names, if a line names x and y."""
    for delimiter in (";", ",", "|", "\t", None):
        names = [cell.strip(" \t'").lower() for cell in _trimmed(_cells(_UNIT.sub("", text), delimiter))]
        names = [_PARAVIEW.get(name, name) for name in names]
        if "x" in names and "y" in names:
            return delimiter, names
    return None
