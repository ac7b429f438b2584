"""A run's folder: which files are the run's, and its summary."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

import yaml

from particles.output.lock import holding
from particles.output.storage import FORMAT_VERSION, format_of, is_kind, require_version
from solvers.errors import InputError
from solvers.files.atomic import alias, replacing

_NUMBERED = {
    "frames": "frame_{}.vtkhdf",
    "fates": "fates_{}.h5",
    "paths": "paths_{}.h5",
    "crossings": "crossings_{}.h5",
}
_TIMED = r"checkpoint_t(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)\.h5"
_REPORT_MARK = re.compile(rb'<meta name="sem-particles report" data-version="\d+" content="([\w. -]*)">')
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
        self.boundary = path / "boundary.vtkhdf"
        self.statistics = path / "statistics.h5"
        self._single = [self.checkpoint, self.summary, self.config, self.statistics]
        for file in (self.series, self.boundary):
            self._single += [file, for_older_paraview(file)]

    def numbered(self, kind: str, number: int) -> Path:
        """A file of frames, fates, paths or crossings."""
        return self.path / kind / _NUMBERED[kind].format(f"{number:06d}")

    def checkpoint_at(self, time: float) -> Path:
        """A live solver's run keeps every checkpoint, since the solver may restart from any of its own."""
        return self.path / "checkpoints" / f"checkpoint_t{time:.12g}.h5"

    def kept_checkpoints(self) -> dict[float, Path]:
        """By time, ascending."""
        return dict(sorted((float(match[1]), file) for file, match in self._listed("checkpoints", _TIMED)))

    def files(self) -> list[Path]:
        """All that a run wrote here, finished or not. Checkpoints come first, as they vouch for the rest."""
        single = [file for file in self._single if file.exists()]
        if self.statistics in single and not is_kind(self.statistics, "statistics"):
            single.remove(self.statistics)  # a user's own results may well have this name
        return [*self.kept_checkpoints().values(), *single, *self._beyond({})]

    def require_vacant(self) -> None:
        if self.files():
            raise InputError(
                f"{self.path} already holds a run. Give another --out, or --resume to continue it, "
                "or --overwrite to replace it"
            )

    def locked(self) -> AbstractContextManager[None]:
        """Makes the folder if need be, and keeps other runs out of it."""
        return holding(self.path / "run.lock")

    def clear(self) -> None:
        """Removes the run's files and its report, and no others."""
        for file in self.files():
            file.unlink()
        self._remove_report()

    def cut_back(self, counts: Mapping[str, int]) -> None:
        """Leaves the first so many numbered files of each kind, and nothing unfinished."""
        for file in self._beyond(counts):
            file.unlink()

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
        alias(self.series, for_older_paraview(self.series))
        _write_text(self.summary, json.dumps(format_of("run") | summary, indent=1))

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

    def _listed(self, folder: str, pattern: str) -> Iterator[tuple[Path, re.Match[str]]]:
        for file in sorted((self.path / folder).glob("*")):
            if match := re.fullmatch(pattern, file.name):
                yield file, match

    def _beyond(self, counts: Mapping[str, int]) -> list[Path]:
        later = [
            file
            for kind in _NUMBERED
            for file, match in self._listed(kind, _numbered_pattern(kind))
            if int(match[1]) >= counts.get(kind, 0)
        ]
        return later + self._unfinished()

    def _unfinished(self) -> list[Path]:
        patterns = {"": "|".join(re.escape(file.name) for file in self._single), "checkpoints": _TIMED}
        patterns |= {kind: _numbered_pattern(kind) for kind in _NUMBERED}
        return [
            file
            for folder, pattern in patterns.items()
            for file, _ in self._listed(folder, rf"\.(?:{pattern})(\.[0-9a-f]+)?\.tmp")
        ]

    def _remove_report(self) -> None:
        """A report's page lists the files that are its own."""
        page = self.path / "report" / "index.html"
        if not page.is_file():
            return
        with page.open("rb") as file:
            mark = _REPORT_MARK.search(file.read(1 << 16))
        if mark:
            for name in [*mark[1].decode().split(), page.name]:
                if (page.parent / name).is_file():
                    (page.parent / name).unlink()
            with suppress(OSError):  # it holds files of the user's
                page.parent.rmdir()


def for_older_paraview(path: Path) -> Path:
    """ParaView 5.11 knows VTKHDF only by the ending .hdf. An index so named may still list .vtkhdf files."""
    return path.with_name(path.name.replace(".vtkhdf", ".hdf"))


def _numbered_pattern(kind: str) -> str:
    return re.escape(_NUMBERED[kind]).replace(r"\{\}", r"(\d{6,})")


def _write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
