"""Opening and creating HDF5 files, whatever the file system or this process makes of HDF5's own locks."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py

from solvers.files.atomic import replacing


def reading_hdf5(path: Path, *, heed_writers: bool = False) -> h5py.File:
    """Opens a file to read. With `heed_writers`, not while another process has locked it to write.

    HDF5 fails if it cannot lock (errno 37 or 524 on some cluster file systems), and if this process already
    has the file open with another choice of locking. So each choice is tried.
    """
    first, *others = (None, False) if heed_writers else (False, None)
    try:
        return h5py.File(path, "r", locking=first)
    except (BlockingIOError, FileNotFoundError):
        raise
    except OSError:
        for locking in (*others, True, "best-effort"):
            with suppress(OSError):
                return h5py.File(path, "r", locking=locking)
        raise


@contextmanager
def creating_hdf5(path: Path, **options: Any) -> Iterator[h5py.File]:
    """A new file that takes the place of `path` once it is whole. The options are h5py's."""
    with replacing(path) as temporary, writing_hdf5(temporary, **options) as file:
        yield file


@contextmanager
def writing_hdf5(path: Path, **options: Any) -> Iterator[h5py.File]:
    """A new file, which HDF5 does not lock. A failed write is raised when the block ends."""
    with _Sink(path, "w+") as sink:
        try:
            with h5py.File(sink, "w", **options) as file:
                yield file
        finally:
            if sink.error:  # it is also the cause of whatever else went wrong
                raise OSError(sink.error.errno, sink.error.strerror, str(path))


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
