"""A user's measured efficiencies, to draw beside a run's."""

import csv
import re
from dataclasses import dataclass
from itertools import dropwhile
from pathlib import Path

import numpy as np

from solvers.arrays import Floats
from solvers.errors import InputError
from solvers.text import quoted, read_text, to_number

MAX_BYTES = 1 << 20
SIZES = ("tau", "diameter", "St")

_REMARK = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's error, such as #DIV/0!
_HEADER = re.compile(r"(?=.*\befficiency\b)(?=.*\b(tau|diameter|st)\b)", re.IGNORECASE)


@dataclass(frozen=True)
class Measured:
    path: Path
    against: str  # one of SIZES
    size: Floats
    efficiency: Floats
    error: Floats | None


def read_measured(path: Path) -> Measured:
    """A header that names `efficiency`, one of SIZES and perhaps `error`, and then a row a measurement."""
    lines = enumerate(read_text(path, MAX_BYTES).replace("\N{NO-BREAK SPACE}", " ").split("\n"), start=1)
    filled = [(number, line) for number, line in lines if line.strip(" \t,;") and not _REMARK.match(line)]
    numbered = list(dropwhile(lambda item: not _HEADER.search(item[1]), filled))  # a title may come first
    delimiter = next((mark for mark in ";,\t" if numbered and mark in numbered[0][1].strip()), " ")

    def cells(line: str) -> list[str]:
        text = " ".join(line.split()) if delimiter == " " else line
        try:
            found = [
                cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
            ]
        except csv.Error:
            return [line]
        while found and not found[-1]:
            found.pop()
        return found

    header = [cell.lower() for cell in cells(numbered[0][1])] if numbered else []
    sizes = [name for name in SIZES if name.lower() in header]
    names = [*sizes, "efficiency", *["error"] * ("error" in header)]
    if len(sizes) != 1 or any(header.count(name.lower()) != 1 for name in names) or len(numbered) < 2:
        raise InputError(
            f"{path}: needs a header that names efficiency and one of tau, diameter and St, with a row for "
            "each measurement below it"
        )
    rows = []
    for number, line in numbered[1:]:
        row = cells(line)
        if len(row) > len(header):
            raise InputError(f"{path}:{number}: has {len(row)} cells, but the header has {len(header)}")
        given = dict(zip(header, row, strict=False))
        rows.append([_value(f"{path}:{number}", name, given.get(name.lower(), "")) for name in names])
    size, efficiency, *error = np.array(rows).T
    return Measured(path, sizes[0], size, efficiency, error[0] if error else None)


def _value(place: str, name: str, cell: str) -> float:
    value, share = to_number(cell.replace(",", ".")), name not in SIZES
    if value is None or not 0 <= value < np.inf or (share and value > 1):
        wanted = "a share from 0 to 1, not a percentage" if share else "a number that is not negative"
        raise InputError(f"{place}: {name} is {quoted(cell)}; give {wanted}")
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell):
        raise InputError(
            f"{place}: the comma in {quoted(cell)} could mark decimals or thousands; use a point"
        )
    return value
