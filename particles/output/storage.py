"""HDF5 files of a run: versioned, written whole or not at all, and filled by every rank for itself."""

import json
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from particles.output.shared_file import SharedFile
from particles.parallel.team import Team
from solvers.errors import InputError
from solvers.files.atomic import replacing
from solvers.files.hdf5_access import reading_hdf5, writing_hdf5

FORMAT_VERSION = 1  # of every kind of file but these
LATER_VERSIONS = {"run": 2, "fates": 2, "checkpoint": 2}
CHUNK = 1 << 16  # rows handled at a time: a few megabytes, beside which a write's fixed cost is small

Columns = dict[str, np.ndarray]


def format_of(kind: str) -> dict[str, Any]:
    return {"format": f"sem-particles {kind}", "format_version": LATER_VERSIONS.get(kind, FORMAT_VERSION)}


def require_version(path: Path, kind: Any, version: Any, expected: str) -> None:
    name, latest = format_of(expected).values()
    if kind != name or not isinstance(version, int | np.integer):
        raise InputError(f"{path} is not a sem-particles {expected} file")
    if version > latest:
        raise InputError(
            f"{path} has format version {version}, but this release reads up to {latest}; upgrade sem-particles"
        )


@contextmanager
def creating(path: Path, kind: str) -> Iterator[h5py.File]:
    """A file that one rank writes."""
    with _naming(path), replacing(path) as temporary, writing_hdf5(temporary) as file:
        file.attrs.update(format_of(kind))
        yield file


@contextmanager
def reading(path: Path, kind: str) -> Iterator[h5py.File]:
    try:
        with reading_hdf5(path) as file:
            require_version(path, file.attrs.get("format"), file.attrs.get("format_version"), kind)
            yield file
    except (OSError, KeyError) as error:
        raise InputError(f"{path} is missing or damaged ({error})") from None


def is_kind(path: Path, kind: str) -> bool:
    """Whether the file is one of ours, of any version."""
    try:
        with reading_hdf5(path) as file:
            return str(file.attrs.get("format")) == format_of(kind)["format"]
    except OSError:
        return False


@dataclass(frozen=True)
class Table:
    """One rank's rows of some datasets, by their paths. It has at least one chunk, which may be empty."""

    count: int
    chunks: Iterable[Columns]


def write_table(
    team: Team,
    path: Path,
    kind: str,
    count: int,
    chunks: Iterable[Columns],
    prepare: Callable[[h5py.File, int], None],
) -> None:
    """`write_tables` for a file of one table."""
    write_tables(team, path, kind, [Table(count, chunks)], lambda file, totals: prepare(file, totals[0]))


def write_tables(
    team: Team,
    path: Path,
    kind: str,
    tables: Sequence[Table],
    prepare: Callable[[h5py.File, list[int]], None],
) -> None:
    """Writes every rank's rows, in rank order. Collective, but only counts and offsets pass between ranks.

    Rank 0 lays the file out with contiguous datasets, and `prepare` gets it and the tables' total counts.
    Each rank then writes its bytes in place. The file gets its name once all have flushed theirs.
    """
    counts = team.gather(np.array([[table.count for table in tables]], np.int64))
    totals, firsts = counts.sum(axis=0).tolist(), counts[: team.rank].sum(axis=0).tolist()
    streams = [iter(table.chunks) for table in tables]
    heads = [next(stream) for stream in streams]
    with _naming(path), ExitStack() as stack:
        layout: dict[str, Any] = {}
        if team.rank == 0:
            # No name is used twice: a node's cache, or a rank that has outlived its job, may know an old one.
            temporary = stack.enter_context(replacing(path, f".{secrets.token_hex(4)}"))
            with writing_hdf5(temporary) as file:
                file.attrs.update(format_of(kind))
                prepare(file, totals)
                layout = {"name": temporary.name, "places": _allocate(file, heads, totals)}
        layout = json.loads(team.share_text(json.dumps(layout)))
        if counts[team.rank].any():
            with SharedFile(path.with_name(layout["name"]), team.size > 1) as shared:
                for table, first, head, stream in zip(tables, firsts, heads, streams, strict=True):
                    _fill(shared, layout["places"], range(first, first + table.count), chain([head], stream))
        team.total(0)  # a rank that has failed never gets here, so neither does the rename


def in_chunks(columns: Columns) -> Iterator[Columns]:
    for first in range(0, max(1, *map(len, columns.values())), CHUNK):
        yield {name: column[first : first + CHUNK] for name, column in columns.items()}


def _allocate(file: h5py.File, heads: list[Columns], totals: list[int]) -> dict[str, tuple[int, str]]:
    """Makes room for datasets like these columns. Gives the byte at which each begins, and its type of row."""
    places = {}
    for head, total in zip(heads, totals, strict=True):
        for name, column in head.items():
            properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            dataset = file.create_dataset(name, (total, *column.shape[1:]), column.dtype, dcpl=properties)
            places[name] = dataset.id.get_offset(), _row_type(column)
    return places


def _fill(
    shared: SharedFile, places: Mapping[str, tuple[int, str]], rows: range, chunks: Iterable[Columns]
) -> None:
    written = dict.fromkeys(places, 0)
    for chunk in chunks:
        for name, column in chunk.items():
            offset, row_type = places[name]
            if _row_type(column) != row_type:
                raise RuntimeError(f"{name} has rows of {row_type}, but was given {_row_type(column)}")
            if column.size:
                shared.write(offset + (rows.start + written[name]) * column[:1].nbytes, column)
            written[name] += len(column)
    if any(written[name] != len(rows) for name in chunk):  # a row that is left out would read as zeros
        raise RuntimeError(f"{len(rows)} rows were promised, but these were given: {written}")


def _row_type(column: np.ndarray) -> str:
    return f"{column.dtype.str} {column.shape[1:]}"


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Tells of a failed write by the name of the file, and not of its temporary."""
    try:
        yield
    except OSError as error:
        raise OSError(
            error.errno, f"{error.strerror or error}; earlier files are unharmed", str(path)
        ) from None
