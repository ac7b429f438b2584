"""Writing a file so that a reader, or a crash, sees either all of it or none."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def replacing(path: Path, token: str = "") -> Iterator[Path]:
    """Yield `.<name><token>.tmp` beside `path`. Once written and closed it becomes `path`; on failure it goes."""
    temporary = path.with_name(f".{path.name}{token}.tmp")
    try:
        temporary.unlink(missing_ok=True)  # left by a killed run, and perhaps a link to something else
        yield temporary
        _flush(temporary)
        temporary.replace(path)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise
    with suppress(OSError):  # some file systems cannot flush a folder
        _flush(path.parent)


def alias(original: Path, path: Path) -> None:
    """Gives a file a second name, or where the file system has no hard links, a copy."""
    if path.exists() and path.samefile(original):
        return
    with replacing(path) as temporary:
        try:
            temporary.hardlink_to(original)
        except OSError:
            shutil.copyfile(original, temporary)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
