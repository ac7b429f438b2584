"""One output of a Nek run: the field files that hold its parts, and any share of their elements."""

import os
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from solvers.arrays import Ints, aligned_empty
from solvers.errors import InputError, InputWarning
from solvers.files.nek_header import HEADER_BYTES, Header, read_header
from solvers.files.nek_records import decoded, layout
from solvers.files.nek_tail import check_tail
from solvers.files.numbering import Numbering, counts_from, positions
from solvers.files.records import gather, prefetch, read_into, stream


@dataclass(frozen=True, eq=False)
class Output:
    parts: tuple[Header, ...]

    @property
    def header(self) -> Header:
        return self.parts[0]

    def __str__(self) -> str:
        return str(self.header.path) + (f" to {self.parts[-1].path.name}" if self.parts[1:] else "")

    def ids(self) -> Iterator[Ints]:
        """The element map, in batches, counting from 1."""
        for part in self.parts:
            yield from (batch + self._shift for batch in _ids(part))

    @cached_property
    def _shift(self) -> int:
        """pySEMTools numbers the elements of a whole mesh from 0."""
        return int(counts_from(0, (batch for part in self.parts for batch in _ids(part)), self.header.total))

    def numbering(self) -> Numbering:
        return Numbering.of(self.ids, self.header.total, self)

    def read(self, name: str, ids: Ints, dtype: type = np.float64) -> np.ndarray:
        """A block as stored, [element][component][t][s][r], for ascending file ids. Refuses NaN."""
        header = self.header
        shape = (header.blocks[name], *[header.n] * header.dim)
        values = aligned_empty((len(ids), *shape), dtype)
        filled = np.zeros(len(ids), bool)
        for part in self.parts:
            places, rows = _rows(part, ids - self._shift)
            filled[places] = True
            for batch, block in _transfer(part, name, rows, values, places):
                if not np.isfinite(block).all():
                    sound = np.isfinite(block).reshape(len(block), -1).all(axis=1)
                    element = ids[places[batch]][~sound].min() - self._shift
                    raise InputError(
                        f"{part.path} holds NaN or infinity in the {name} of element {element}; "
                        "the solver may have diverged, so use an earlier output"
                    )
        if not filled.all():
            raise InputError(f"{self} lacks element {ids[~filled][0]}, which the other files have")
        return values

    def expect(self, name: str, ids: Ints) -> None:
        for part in self.parts:
            if len(rows := _rows(part, ids - self._shift)[1]):
                offset, size, _ = layout(part, name)
                prefetch(part.path, offset + int(rows[0]) * size, int(rows[-1] - rows[0] + 1) * size)


def open_outputs(paths: Sequence[Path]) -> list[Output]:
    """Join files into outputs, in the order given. Naming one part of an output is enough."""
    given = {path: read_header(path) for path in paths}
    outputs, taken = [], set[Path]()
    for path, header in given.items():
        if path.resolve() not in taken:
            parts = tuple(_part(header, number, given) for number in range(header.parts))
            outputs.append(Output(parts))
            taken.update(part.path.resolve() for part in parts)
            if (count := sum(part.count for part in parts)) != header.total:
                raise InputError(f"{outputs[-1]} is damaged: it holds {count} of {header.total} elements")
            for part in parts:
                if part.surplus and part.count:
                    check_tail(part)
    return outputs


def warn_of_tails(outputs: Iterable[Output]) -> None:
    """One warning for a whole series."""
    long = list({part.path: part for output in outputs for part in output.parts if part.surplus}.values())
    if long:
        others = f" (as {len(long) - 1} more of the files do)" if long[1:] else ""
        warnings.warn(
            f"{long[0].path} has {long[0].surplus:,} bytes after its data{others}, which are ignored; "
            "it was probably written over a longer file",
            InputWarning,
            stacklevel=2,
        )


def _part(known: Header, number: int, given: dict[Path, Header]) -> Header:
    """Another part of the same output: under the name that Nek would give it, or else among the given."""
    if number == known.part:
        return known
    names = list(_part_names(known, number))
    if path := next(filter(os.path.lexists, names), None):
        part = given.get(path) or read_header(path)
        if _signature(part) != _signature(known) or part.part != number:
            raise InputError(f"{path} should be part {number} of {known.path}, but their headers disagree")
        return part
    renamed = [
        part for part in given.values() if (part.part, _signature(part)) == (number, _signature(known))
    ]
    if len(renamed) != 1:
        name = names[0] if names else f"part {number}"
        raise InputError(f"{known.path} is one of {known.parts} parts, but {name} is missing")
    return renamed[0]


def _signature(part: Header) -> tuple[object, ...]:
    return part.time, part.step, part.n, part.dim, part.total, part.parts, part.blocks, part.pressure_mesh


def _part_names(known: Header, number: int) -> Iterator[Path]:
    """`case1.f00007` beside `case0.f00007`, perhaps zero-padded, perhaps in `A1/` beside `A0/`."""
    for width in range(len(str(known.parts)), 0, -1):
        own, other = str(known.part).zfill(width), str(number).zfill(width)
        if match := re.fullmatch(rf"(.*){own}(\.f\d+)", known.path.name):
            folder = known.path.absolute().parent
            folder = folder.with_name(f"A{other}") if folder.name == f"A{own}" else known.path.parent
            yield folder / f"{match[1]}{other}{match[2]}"


def _ids(part: Header) -> Iterator[Ints]:
    if part.legacy:
        return (np.arange(low, min(low + 65536, part.count)) + 1 for low in range(0, part.count, 65536))
    dtype = np.dtype("i4").newbyteorder(part.dtype.byteorder)
    return (batch.astype(np.int64) for batch in stream(part.path, HEADER_BYTES + 4, dtype, part.count))


def _rows(part: Header, wanted: Ints) -> tuple[Ints, Ints]:
    """Which of the wanted ids this part holds, and at which rows, ascending."""
    pairs, start = [np.zeros((2, 0), np.int64)], 0
    for ids in _ids(part):
        places, rows = positions(wanted, ids)
        pairs.append(np.stack([places, rows + start]))
        start += len(ids)
    places, rows = np.concatenate(pairs, axis=1)
    return places, rows


def _transfer(
    part: Header, name: str, rows: Ints, values: np.ndarray, places: Ints
) -> Iterator[tuple[slice, np.ndarray]]:
    """Copy a block's `rows` to `values[places]`. Yields (which of `rows`, their values) for each batch."""
    offset, size, _ = layout(part, name)
    in_order = len(rows) and (np.diff(rows) == 1).all() and (np.diff(places) == 1).all()
    if in_order and not part.legacy and values.dtype == part.dtype:
        target = values[places[0] : places[-1] + 1]
        for batch in read_into(part.path, offset + int(rows[0]) * size, target):
            yield batch, target[batch]
        return
    for batch, raw in gather(part.path, offset, size, rows):
        block = decoded(part, name, raw)
        values[places[batch]] = block
        yield batch, block
