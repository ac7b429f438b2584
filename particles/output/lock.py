"""Keeps a second run out of a folder."""

import errno
import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from solvers.errors import InputError


@contextmanager
def holding(path: Path) -> Iterator[None]:
    """Locks a file that exists for the purpose: NFS and Lustre keep the lock on a directory within a node.

    The lock ends with the process, so the file that a killed run leaves stops nobody.
    """
    while (descriptor := _acquire(path)) is None:
        pass
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()
        os.close(descriptor)


def _acquire(path: Path) -> int | None:
    """None if the last holder removed the file just as this process took it."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)  # NFS locks need writing
    except OSError as error:
        raise InputError(f"cannot use {path.parent} as a run's folder: {error.strerror}") from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno not in (errno.EAGAIN, errno.EACCES):
            return descriptor  # a file system without locks
        os.close(descriptor)
        raise InputError(f"another run is writing to {path.parent}; wait for it, or stop it") from None
    with suppress(FileNotFoundError):
        if os.path.samestat(os.fstat(descriptor), path.stat()):
            return descriptor
    os.close(descriptor)
    return None
