"""Several runs, and the settings in which they differ."""

import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from particles.output.folder import RunFolder
from particles.report.costs import Summary

# These change no particle, or are not settings.
IDLE = ("output", "migration", "parallel", "statistics", "crossings", "the mesh")


@dataclass(frozen=True)
class Member:
    name: str
    folder: RunFolder
    summary: Summary
    settings: dict[str, Any]  # those that vary among the runs, by dotted key

    def but(self, key: str) -> str:
        """Its other settings, in words. Runs that differ only in that key give the same."""
        return ", ".join(f"{name} = {value}" for name, value in self.settings.items() if name != key)


def members(folders: list[RunFolder], summaries: list[Summary]) -> list[Member]:
    """In order of their settings."""
    physics = [{k: v for k, v in summary["physics"].items() if k not in IDLE} for summary in summaries]
    varied = dict(_differences(physics, ""))
    shared = os.path.commonpath([folder.path.parent for folder in folders])
    runs = [
        Member(str(folder.path.relative_to(shared)), folder, summary, {k: v[n] for k, v in varied.items()})
        for n, (folder, summary) in enumerate(zip(folders, summaries, strict=True))
    ]
    return sorted(runs, key=lambda run: [(isinstance(v, str), v) for v in run.settings.values()])


def _differences(values: list[Any], key: str) -> Iterator[tuple[str, list[Any]]]:
    """The innermost keys whose values differ, with those values as numbers or text."""
    if all(value == values[0] for value in values):
        return
    if all(isinstance(value, list) and len(value) == len(values[0]) for value in values):
        values = [dict(enumerate(value)) for value in values]
    if all(isinstance(value, dict) for value in values):
        for name in dict.fromkeys(name for value in values for name in value):
            # What only some runs have is of a kind that differs, or was added by a later version.
            if all(name in value for value in values):
                yield from _differences([value[name] for value in values], f"{key}.{name}".lstrip("."))
    else:
        yield key, [value if type(value) in (int, float, str) else json.dumps(value) for value in values]
