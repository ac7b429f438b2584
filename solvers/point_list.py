"""Lists of points, as people and their programs write them. What could be read two ways is refused."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice, pairwise
from operator import itemgetter
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from solvers.arrays import Floats
from solvers.errors import InputError
from solvers.text import decode, quoted, read_bytes, to_number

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


class _Line(NamedTuple):
    number: int
    text: str


@dataclass(frozen=True)
class _Layout:
    delimiter: str | None
    columns: list[int]  # of x, y and perhaps z
    width: int  # cells in a row
    header: _Line | None


def read_points(path: str | PathLike[str], dim: int) -> Floats:
    """(n, dim), in the order of the file's rows, from delimited text, a Nek .his file or a .npy array."""
    path = Path(path)
    data = read_bytes(path)
    if data.startswith(b"\x93NUMPY"):
        return _from_array(path, data, dim)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path}: is a workbook or an archive; save the points as CSV or .npy")
    return _Table(path, dim).read(decode(data, path))


class _Table:
    def __init__(self, path: Path, dim: int) -> None:
        self._path, self._dim = path, dim
        self._axes = ", ".join("xyz"[:dim])

    def read(self, text: str) -> Floats:
        texts = text.replace("\N{NO-BREAK SPACE}", " ").split("\n")
        lines = enumerate(texts, start=1)
        first, above, count = self._preamble(lines)
        layout = self._layout(first, above)
        if not count and len(layout.columns) == self._dim:  # the usual file, at the speed of NumPy's reader
            table = _plain(texts[first.number - 1 :], layout.delimiter, layout.width)
            if table is not None:
                return np.ascontiguousarray(table[:, layout.columns])
        rows = self._rows(chain([first], lines), layout)
        numbers, cells = [], []
        pick = itemgetter(*layout.columns)
        for number, row in islice(rows, int(count.text) if count else None):
            if len(row) != layout.width:
                self._check_width(number, row, layout, first)
            numbers.append(number)
            cells.append(";".join(pick(row)))
        if count:
            # In a .his file the points are followed by their history, in wider rows.
            following = next(rows, None)
            if len(cells) < int(count.text) or not cells or (following and len(following[1]) <= layout.width):
                found = len(cells) if following is None else "more"
                raise self._error(count.number, f"counts {count.text} points, but {found} follow; correct it")
        points = self._numbers(numbers, cells, layout)
        if (
            points.shape[1] > self._dim
            and (row_index := _off_plane(points, layout.header is not None)) is not None
        ):
            advice = "make z the same in all rows" if layout.header else "add a header that names x and y"
            raise self._error(numbers[row_index], f"has 3 coordinates, but the mesh is 2D; {advice}")
        return np.ascontiguousarray(points[:, : self._dim])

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

    def _rows(self, lines: Iterator[tuple[int, str]], layout: _Layout) -> Iterator[tuple[int, list[str]]]:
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

        if "," in text:
            number, cell = next((n, cell) for n, cell in cells() if "," in cell)
            grouped = layout.delimiter != ";" and all(_THOUSANDS.fullmatch(c) for _, c in cells() if "," in c)
            if "." in text or grouped:
                mixed = ", as the list also has points" * ("." in text)
                raise self._error(
                    number,
                    f"the comma in {quoted(cell)} could mark decimals or thousands{mixed};"
                    " write all numbers with a decimal point and no separators",
                )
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
        table = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return table if table.shape[1] == width and np.isfinite(table).all() else None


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


def _off_plane(points: Floats, named: bool) -> int | None:
    """The first row that stops three columns from being taken as the x, y and z of a 2D mesh."""
    if not named and len(points) > 1 and (np.diff(points[:, 0]) == 1).all():
        return 0  # as likely an id, x and y
    rows = np.flatnonzero(points[:, 2] != (points[0, 2] if named else 0))
    return int(rows[0]) if len(rows) else None


def _from_array(path: Path, data: bytes, dim: int) -> Floats:
    try:
        with warnings.catch_warnings(action="ignore"):
            array = np.load(io.BytesIO(data), allow_pickle=False)
    except Exception as error:  # NumPy's header parser raises many types
        raise InputError(
            f"{path}: is not a usable .npy array ({error}); save it again with numpy.save"
        ) from None
    names = {name.lower(): name for name in array.dtype.names or ()}
    if names.keys() >= set("xyz"[:dim]):
        array = np.stack([array[names[axis]] for axis in "xyz" if axis in names], axis=-1)
    array = np.atleast_2d(array)
    if array.dtype.kind not in "fiu" or array.ndim != 2 or not len(array) or not dim <= array.shape[1] <= 3:
        raise InputError(
            f"{path}: holds {array.dtype} of shape {array.shape}; expected numbers of shape (n, {dim})"
        )
    if len(bad := np.flatnonzero(~np.isfinite(array).all(axis=1))):
        raise InputError(f"{path}: row {bad[0]}, counting from 0, holds NaN or infinity")
    if array.shape[1] > dim and _off_plane(array, bool(names)) is not None:
        raise InputError(f"{path}: has 3 columns, but the mesh is 2D; save an array of shape (n, 2)")
    return np.array(array[:, :dim], np.float64, order="C")
