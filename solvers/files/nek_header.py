"""The header of one Nek5000, nekRS or Neko field file, checked against the file's size."""

import io
import math
import re
import string
from dataclasses import dataclass, replace
from itertools import accumulate, islice, pairwise
from pathlib import Path

import numpy as np

from solvers.errors import InputError
from solvers.files.fortran import real
from solvers.files.paths import reading
from solvers.files.records import byte_order

COORDINATES = "coordinates"
LETTERS = {"X": COORDINATES, "U": "velocity", "P": "pressure", "T": "temperature"}
HEADER_BYTES = 132
_LEGACY_BYTES = 80
_TEXT_EPSILON = 1e-6  # an ASCII file has seven digits
_BASE_62 = string.digits + string.ascii_lowercase + string.ascii_uppercase
_WIDTHS_2006 = (4, 2, 3, 3, 3, 10, 10, 20, 9, 6, 6, 20)
_WIDTHS_LEGACY = ((4, 4, 4, 4, 14, 5, 31), (10, 4, 4, 4, 18, 9, 31), (10, 3, 3, 3, 19, 10, 32))


@dataclass(frozen=True)
class Header:
    path: Path
    dtype: np.dtype
    n: int  # nodes in each direction
    dim: int
    count: int  # elements in this file
    total: int  # elements in all parts
    time: float
    step: int
    blocks: dict[str, int]  # components by name, in file order
    part: int = 0
    parts: int = 1
    pressure_mesh: bool = False  # pressure lies on n - 2 Gauss nodes, padded with zeros
    legacy: bool = False  # no element map, and each element's variables lie together
    cuts: tuple[int, ...] = ()  # the rounds of hrefine since the case's mesh file
    size: int = 0  # of the file, in bytes
    line_bytes: int = 0  # in an ASCII file, of the line that each node has
    text_offset: int = 0  # where those lines start

    @property
    def variables(self) -> dict[str, int]:
        return {name: components for name, components in self.blocks.items() if name != COORDINATES}

    @property
    def epsilon(self) -> float:
        return _TEXT_EPSILON if self.line_bytes else float(np.finfo(self.dtype).eps)

    @property
    def element_bytes(self) -> int:
        return self.n**self.dim * (self.line_bytes or sum(self.blocks.values()) * self.dtype.itemsize)

    @property
    def data_offset(self) -> int:
        if self.legacy:
            return self.text_offset or _LEGACY_BYTES + 4
        return HEADER_BYTES + 4 + 4 * self.count

    @property
    def data_end(self) -> int:
        return self.data_offset + self.count * self.element_bytes

    @property
    def trailer_bytes(self) -> int:
        """The least and greatest value of each component in each element may follow the data."""
        return 0 if self.legacy else 8 * self.count * sum(self.blocks.values())

    @property
    def surplus(self) -> int:
        """The bytes after the data, unless they are exactly a trailer."""
        return 0 if self.size == self.data_end + self.trailer_bytes else self.size - self.data_end


def read_header(path: Path) -> Header:
    with reading(path) as file:
        start, size = file.read(HEADER_BYTES + 4), path.stat().st_size
    modern = start.startswith(b"#std")
    length = HEADER_BYTES if modern else _LEGACY_BYTES
    in_text = not modern and b"\n" in start and start.isascii()
    order = "=" if in_text else byte_order(path, start[length : length + 4])
    text = start[:length].replace(b"\0", b" ").decode("ascii", "replace")
    try:
        header = _standard(path, text, order) if modern else _legacy(path, text.splitlines()[0], order)
    except ValueError as error:
        raise InputError(f"{path} has a damaged header ({error}): {' '.join(text.split())!r}") from None
    header = replace(_as_text(header) if in_text else header, size=size)
    if size < header.data_end:
        raise cut_short(header, header.data_end)
    return header


def cut_short(header: Header, promised: int) -> InputError:
    return InputError(
        f"{header.path} is cut short: its header promises {promised:,} bytes, but it has {header.size:,}; "
        "copy or write it again"
    )


def _as_text(header: Header) -> Header:
    """After the header comes an unused number for each element, six to a line, and then the nodes."""
    with reading(header.path) as raw, io.BufferedReader(raw) as file:  # type: ignore[type-var]
        offset = sum(map(len, islice(file, 1 + math.ceil(header.count / 6))))
        line = file.readline()
    if not line.endswith(b"\n"):
        raise InputError(f"{header.path} is cut short before its data; copy or write it again")
    if len(line.split()) != (columns := sum(header.blocks.values())):
        raise InputError(
            f"{header.path} is damaged: its header promises {columns} numbers a node, but its data starts "
            f"{line[:60].decode('ascii', 'replace')!r}"
        )
    return replace(header, dtype=np.dtype(float), line_bytes=len(line), text_offset=offset)


def _standard(path: Path, text: str, order: str) -> Header:
    if re.match(r".{51}E[-+]\d\d.{20}\d", text):  # the time ends three columns early: the 2006 layout
        words = _columns(text, _WIDTHS_2006)
        words[-1] = words[-1][:4].replace(" ", "") + f"S{len(words[-1][4:].replace(' ', ''))}"
    else:
        words = text.split()
    if len(words) < 12:
        raise ValueError("fields are missing")
    size, count, total, part, parts = (_integer(words[i]) for i in (1, 5, 6, 9, 10))
    if size not in (4, 8):
        raise ValueError(f"{size} bytes a value")
    if parts == 1:
        part = 0  # Neko calls it 1
    if not part < parts or not count <= total or not total or (parts == 1 and count != total):
        raise ValueError(f"part {part} of {parts}, with {count} of {total} elements")
    n, dim = _nodes(words[2:5])
    dtype, blocks = np.dtype(f"{order}f{size}"), _blocks(words[11], dim)
    time, step, pressure_mesh = _time(words[7]), _step(words[8]), words[13:14] == ["T"] and n > 2
    cuts = _cuts(words[14]) if len(words) > 14 else ()
    return Header(
        path, dtype, n, dim, count, total, time, step, blocks, part, parts, pressure_mesh, cuts=cuts
    )


def _cuts(word: str) -> tuple[int, ...]:
    """Up to four rounds of hrefine, a digit each. Some writers put another logical flag in that place."""
    if word in ("T", "F") or not re.fullmatch(r"[0-9a-zA-Z]{1,4}", word):
        return ()
    return tuple(cut for cut in map(_BASE_62.index, word) if cut > 1)


def _legacy(path: Path, text: str, order: str) -> Header:
    for widths in _WIDTHS_LEGACY:
        *numbers, letters = _columns(text, widths)
        if all(re.fullmatch(r" *[1-9]\d*", word) for word in numbers[:4]):
            break
    else:
        raise ValueError("no element and node counts")
    letters = re.sub(r"[YZ ]", "", letters)
    if "S" not in letters:  # one digit stands for each scalar
        letters = re.sub(r"\d+$", lambda digits: f"S{len(digits[0])}", letters)
    count, (n, dim) = int(numbers[0]), _nodes(numbers[1:4])
    time, step, blocks = _time(numbers[4]), _step(numbers[5]), _blocks(letters, dim)
    return Header(path, np.dtype(f"{order}f4"), n, dim, count, count, time, step, blocks, legacy=True)


def _columns(text: str, widths: tuple[int, ...]) -> list[str]:
    return [text[low:high] for low, high in pairwise(accumulate(widths, initial=0))]


def _integer(word: str) -> int:
    if not word.strip().isdecimal():
        raise ValueError(f"{word.strip()!r} is not a count")
    return int(word)


def _step(word: str) -> int:
    return 0 if "*" in word else _integer(word.strip().removeprefix("-"))  # asterisks mean overflow


def _time(word: str) -> float:
    try:
        return real(word)
    except ValueError:
        raise ValueError(f"the time is {word.strip()!r}") from None


def _nodes(words: list[str]) -> tuple[int, int]:
    nx, ny, nz = map(_integer, words)
    if not 2 <= nx < 100 or ny != nx or nz not in (1, nx):
        raise ValueError(f"{nx} x {ny} x {nz} nodes an element")
    return nx, 2 if nz == 1 else 3


def _blocks(letters: str, dim: int) -> dict[str, int]:
    match = re.fullmatch(r"(X?U?P?T?)(?:S(\d{0,3}))?", letters)
    if not match:
        raise ValueError(f"unknown variables {letters!r}")
    blocks = {LETTERS[letter]: dim if letter in "XU" else 1 for letter in match[1]}
    blocks |= {f"scalar{number + 1}": 1 for number in range(int(match[2] or 0))}
    if not blocks:
        raise ValueError("no variables")
    return blocks
