"""A run's folder: which files are the run's, its summary, and the lock that keeps a second run out."""

import errno
import fcntl
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import yaml

from particles.output.storage import FORMAT_VERSION, require_version
from solvers.errors import InputError
from solvers.files.atomic import replacing

_NUMBERED = {"frames": "frame_{}.vtkhdf", "fates": "fates_{}.h5"}
_SUMMARY_KEYS = (
    "status",
    "ledger",
    "timings",
    "mesh",
    "groups",
    "tags",
    "physics",
    "ranks",
    "fate_files",
    "times",
)


class RunFolder:
    """Nothing here is collective; only rank 0 changes the folder."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.checkpoint = path / "checkpoint.h5"
        self.summary = path / "run.json"
        self.config = path / "resolved.yaml"
        self.series = path / "frames.vtkhdf.series"

    def numbered(self, kind: str, number: int) -> Path:
        """A file of "frames" or "fates"."""
        return self.path / kind / _NUMBERED[kind].format(f"{number:06d}")

    def files(self, frames: int = 0, fates: int = 0) -> list[Path]:
        """The files that a run wrote here, finished or not, but for the first few frames and fates."""
        single = (self.checkpoint, self.summary, self.series, self.config)
        found = [p for file in single for p in (file, file.with_name(f".{file.name}.tmp")) if p.exists()]
        for kind, kept in (("frames", frames), ("fates", fates)):
            name = re.escape(_NUMBERED[kind]).replace(r"\{\}", r"(\d{6,})")
            for file in sorted((self.path / kind).glob("*")):
                match = re.fullmatch(name, file.name)
                if (match and int(match[1]) >= kept) or re.fullmatch(rf"\.{name}\.tmp", file.name):
                    found.append(file)
        return found

    def require_vacant(self) -> None:
        if self.files():
            raise InputError(
                f"{self.path} already holds a run. Give another --out, or --resume to continue it, "
                "or --overwrite to replace it"
            )

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The lock is on the folder itself and ends with the process, so a dead run leaves none behind."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            if not os.access(self.path, os.W_OK):
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
            descriptor = os.open(self.path, os.O_RDONLY)
        except OSError as error:
            raise InputError(f"cannot use {self.path} as a run's folder: {error.strerror}") from None
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:  # any other error is a file system without locks
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    raise InputError(
                        f"another run is writing to {self.path}; wait for it, or stop it"
                    ) from None
            yield
        finally:
            os.close(descriptor)

    def clear(self, frames: int = 0, fates: int = 0, spare: tuple[Path, ...] = ()) -> None:
        """Removes the run's files and no others. The checkpoint goes first, as it vouches for the rest."""
        for file in self.files(frames, fates):
            if file not in spare:
                file.unlink()
        for kind in _NUMBERED:
            (self.path / kind).mkdir(exist_ok=True)

    def write_config(self, resolved: dict[str, Any]) -> None:
        header = f"# Every setting of this run. sem-particles config, format version {FORMAT_VERSION}\n"
        _write_text(self.config, header + yaml.safe_dump(resolved, sort_keys=False, default_flow_style=None))

    def write_summary(self, summary: dict[str, Any]) -> None:
        files = [
            {"name": self.numbered("frames", number).relative_to(self.path).as_posix(), "time": time}
            for number, time in enumerate(summary["times"])
        ]
        index = {"file-series-version": "1.0", "format_version": FORMAT_VERSION, "files": files}
        _write_text(self.series, json.dumps(index))
        versioned = {"format": "sem-particles run", "format_version": FORMAT_VERSION, **summary}
        _write_text(self.summary, json.dumps(versioned, indent=1))

    def read_summary(self) -> dict[str, Any]:
        summary = None
        with suppress(FileNotFoundError, NotADirectoryError):
            try:
                summary = json.loads(self.summary.read_bytes())
            except ValueError as error:
                raise InputError(f"{self.summary} is damaged ({error})") from None
        if not isinstance(summary, dict):
            raise InputError(f"{self.path} is not a run's folder: it has no {self.summary.name}")
        require_version(self.summary, summary.get("format"), summary.get("format_version"), "run")
        if missing := [key for key in _SUMMARY_KEYS if key not in summary]:
            raise InputError(f"{self.summary} is damaged: it lacks {', '.join(missing)}")
        return summary


def _write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
