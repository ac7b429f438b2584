"""One rank's writes to a file whose other bytes are being written by other ranks."""

import fcntl
import os
from contextlib import suppress
from pathlib import Path
from typing import Self

import numpy as np

from solvers.errors import InputError

EAGER_BYTES = 1 << 17  # a write this long is sent on to the disk at once; shorter ones wait for neighbours


class SharedFile:
    """A context manager, on leaving which all is on the disk. `contended` says that there are other ranks."""

    def __init__(self, path: Path, contended: bool) -> None:
        try:
            self._descriptor = os.open(path, os.O_WRONLY)
        except FileNotFoundError:
            raise InputError(
                f"a rank cannot see the files in {path.parent}; give an --out that all nodes share"
            ) from None
        self._contended = contended

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, *_: object) -> None:
        try:
            if kind is None:
                os.fsync(self._descriptor)
        finally:
            os.close(self._descriptor)

    def write(self, offset: int, rows: np.ndarray) -> None:
        data = np.ascontiguousarray(rows).data.cast("B")
        self._lock(fcntl.LOCK_EX, offset, len(data))
        done = 0
        while done < len(data):
            done += os.pwrite(self._descriptor, data[done:], offset + done)
        self._lock(fcntl.LOCK_UN, offset, len(data))
        if len(data) >= EAGER_BYTES and hasattr(os, "posix_fadvise"):
            # Linux starts to write these pages out, so the disk works while the next rows are gathered.
            with suppress(OSError):
                os.posix_fadvise(self._descriptor, offset, len(data), os.POSIX_FADV_DONTNEED)

    def _lock(self, how: int, offset: int, size: int) -> None:
        """Without a lock on its bytes, an NFS client may write a whole page over what another has written."""
        if self._contended:
            try:
                fcntl.lockf(self._descriptor, how, size, offset)
            except OSError:  # such as Lustre without `flock`, whose own caches are coherent
                self._contended = False
