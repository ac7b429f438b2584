"""Reading fixed-size records from a binary file, a few megabytes at a time."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from solvers.arrays import Ints
from solvers.errors import InputError
from solvers.files.paths import reading

ENDIAN_TAG = 6.54321
BATCH_BYTES = 1 << 21
_CACHED_BYTES = 1 << 19  # fits a core's second-level cache
_PAGE = 4096  # a gap this small costs less to read than to skip


def byte_order(path: Path, tag: bytes) -> str:
    """NumPy's mark for it, from the single-precision constant that follows a Nek header."""
    if len(tag) < 4:
        raise InputError(f"{path} is cut short inside its header; copy or write it again")
    for order in "<>":
        if abs(float(np.frombuffer(tag, f"{order}f4", 1)[0]) - ENDIAN_TAG) < 1e-5:
            return order
    raise InputError(f"{path} is damaged: the byte-order mark after its header is not {ENDIAN_TAG}")


def stream(path: Path, offset: int, dtype: np.dtype, count: int) -> Iterator[np.ndarray]:
    """`count` consecutive records, in batches."""
    batch = BATCH_BYTES // max(dtype.itemsize, 32)
    with reading(path) as file:
        for start in range(0, count, batch):
            raw = np.empty(min(batch, count - start) * dtype.itemsize, np.uint8)
            _fill(file, raw.data, offset + start * dtype.itemsize)
            yield raw.view(dtype)


def gather(path: Path, offset: int, size: int, rows: Ints) -> Iterator[tuple[slice, np.ndarray]]:
    """The records of `size` bytes at ascending `rows`, in batches: (which of `rows`, [row][byte])."""
    batch = max(1, BATCH_BYTES // (size + _PAGE))
    with reading(path) as file:
        for start in range(0, len(rows), batch):
            wanted = rows[start : start + batch]
            gaps = np.diff(wanted) - 1
            skip = gaps * size > _PAGE
            places = np.r_[0, np.cumsum(np.where(skip, 0, gaps) + 1)]  # of the wanted rows in the buffer
            runs = np.r_[0, np.flatnonzero(skip) + 1]
            raw = np.empty((places[-1] + 1) * size, np.uint8)
            bounds, buffer = [*(places[runs] * size).tolist(), len(raw)], raw.data
            for row, low, high in zip(wanted[runs].tolist(), bounds, bounds[1:], strict=False):
                _fill(file, buffer[low:high], offset + row * size)
            records = raw.reshape(-1, size)
            yield slice(start, start + batch), records if len(records) == len(wanted) else records[places]


def read_into(path: Path, offset: int, target: np.ndarray) -> Iterator[slice]:
    """Fill the rows of a contiguous array from consecutive records. Yields each batch while it is in cache."""
    size = target[0].nbytes
    batch = max(1, _CACHED_BYTES // size)
    with reading(path) as file:
        for start in range(0, len(target), batch):
            rows = slice(start, start + batch)
            _fill(file, target[rows].data.cast("B"), offset + start * size)
            yield rows


def prefetch(path: Path, offset: int, size: int) -> None:
    """Ask the system to cache these bytes. Any failure will be met when they are read."""
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError), path.open("rb", buffering=0) as file:
            for start in range(offset, offset + size, BATCH_BYTES):  # Linux caps what one request reads
                length = min(BATCH_BYTES, offset + size - start)
                os.posix_fadvise(file.fileno(), start, length, os.POSIX_FADV_WILLNEED)


def _fill(file: BinaryIO, buffer: memoryview, offset: int) -> None:
    while buffer:
        count = os.preadv(file.fileno(), [buffer], offset)
        if not count:
            raise InputError(f"{file.name} was cut short after it was opened; is a solver rewriting it?")
        buffer, offset = buffer[count:], offset + count
