"""HDF5 files of a run: versioned, written whole or not at all, and filled by all ranks through rank 0."""

import io
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from particles.parallel.team import Team
from solvers.errors import InputError
from solvers.files.atomic import replacing

FORMAT_VERSION = 1
CHUNK = 1 << 14  # rows; rank 0 holds a few chunks beside its own share

Columns = dict[str, np.ndarray]


def require_version(path: Path, kind: Any, version: Any, expected: str) -> None:
    if kind != f"sem-particles {expected}" or not isinstance(version, int | np.integer):
        raise InputError(f"{path} is not a sem-particles {expected} file")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, but this release reads up to {FORMAT_VERSION}; "
            "upgrade sem-particles"
        )


class _Sink(io.FileIO):
    """Keeps a failed write from HDF5, which cannot close a file after one and may then crash at exit."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        with self._noting_errors():
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        return size

    def truncate(self, size: int | None = None) -> int:
        with self._noting_errors():
            super().truncate(size)
        return size or 0

    @contextmanager
    def _noting_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = error


@contextmanager
def creating(path: Path, kind: str) -> Iterator[h5py.File]:
    with replacing(path) as temporary, _Sink(temporary, "w+") as sink:
        with h5py.File(sink, "w") as file:
            file.attrs.update(format=f"sem-particles {kind}", format_version=FORMAT_VERSION)
            yield file
        if sink.error:
            raise OSError(sink.error.errno, f"{sink.error.strerror}; earlier files are unharmed", str(path))


@contextmanager
def reading(path: Path, kind: str) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r", locking=False) as file:
            require_version(path, file.attrs.get("format"), file.attrs.get("format_version"), kind)
            yield file
    except (OSError, KeyError) as error:
        raise InputError(f"{path} is missing or damaged ({error})") from None


def write_table(
    team: Team,
    path: Path,
    kind: str,
    count: int,
    chunks: Iterable[Columns],
    prepare: Callable[[h5py.File, int], None],
) -> None:
    """Writes every rank's `count` rows, in rank order. Collective; no rank holds more than a chunk.

    Each rank gives at least one chunk, and all but its last have CHUNK rows. Keys are dataset paths.
    `prepare` gets the file and the total count, on rank 0.
    """
    counts = team.gather(np.array([count])).tolist()
    chunks = iter(chunks)
    first = next(chunks)
    row = np.dtype([(name, column.dtype, column.shape[1:]) for name, column in first.items()])
    nothing = np.empty(0, row)
    with ExitStack() as stack:
        if team.rank > 0:
            for chunk in chain([first], chunks) if count else ():
                packed = np.rec.fromarrays(list(chunk.values()), dtype=row).view(row, np.ndarray)
                team.swap(packed, {0: len(packed)}, nothing, {})
            return
        file = stack.enter_context(creating(path, kind))
        prepare(file, sum(counts))
        datasets = {n: file.create_dataset(n, (sum(counts), *c.shape[1:]), c.dtype) for n, c in first.items()}

        def received() -> Iterator[Any]:
            for rank in range(1, team.size):
                for start in range(0, counts[rank], CHUNK):
                    packed = np.empty(min(CHUNK, counts[rank] - start), row)
                    team.swap(nothing, {}, packed, {rank: len(packed)})
                    yield packed

        written = 0
        for chunk in chain([first], chunks, received()):
            size = len(chunk[next(iter(datasets))])
            for name, dataset in datasets.items() if size else ():
                dataset[written : written + size] = chunk[name]
            written += size


def in_chunks(columns: Columns) -> Iterator[Columns]:
    for first in range(0, max(1, *map(len, columns.values())), CHUNK):
        yield {name: column[first : first + CHUNK] for name, column in columns.items()}
