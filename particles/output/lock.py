"""Keeps a second run out of a folder."""

import errno
import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from solvers.errors import InputError

RETRIES = 5  # not endless, since some file systems give a file another inode number at each look


@contextmanager
def holding(path: Path) -> Iterator[None]:
    """Locks a file that exists for the purpose: NFS and Lustre keep the lock on a directory within a node.

    The lock ends with the process, so the file that a killed run leaves stops nobody.
    """
    descriptor = _acquire(path)
    for _ in range(RETRIES):
        if _is_named(descriptor, path):
            break
        os.close(descriptor)  # the last holder removed the file just as this process took it
        descriptor = _acquire(path)
    try:
        yield
    finally:
        with suppress(OSError):
            path.unlink()
        os.close(descriptor)


def _acquire(path: Path) -> int:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)  # NFS locks need writing
    except OSError as error:
        raise InputError(f"cannot use {path.parent} as a run's folder: {error.strerror}") from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):  # any other error is a file system without locks
            os.close(descriptor)
            raise InputError(f"another run is writing to {path.parent}; wait for it, or stop it") from None
    return descriptor


def _is_named(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except OSError:
        return False
