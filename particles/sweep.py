"""One config, run over lists of values."""

import itertools
import math
import re
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from particles.output.folder import RunFolder
from particles.schema import Config, load_config
from solvers.errors import InputError
from solvers.text import quoted

MAX_RUNS = 1000
NAME_LENGTH = 100  # of a run's folder


@dataclass(frozen=True)
class Case:
    folder: Path
    varied: list[str]  # as for --set
    config: Config

    def is_finished(self) -> bool:
        """Whether its folder holds a complete run with just these settings. Not collective."""
        folder = RunFolder(self.folder)
        if not folder.summary.exists() or folder.read_summary()["status"] != "complete":
            return False
        try:
            return load_config(folder.config).resolved() == self.config.resolved()
        except InputError:  # it names files that have gone; resuming will say what differs
            return False


def cases(config: Path, vary: Sequence[str], overrides: Sequence[str], out: Path) -> list[Case]:
    """Every combination of the values, each with its config checked. `vary` is as in time.dt=0.1,0.05."""
    lists = [_settings(text) for text in vary]
    keys = [settings[0].partition("=")[0] for settings in lists]
    if len(set(keys)) < len(keys):
        raise InputError(f"--vary names {max(keys, key=keys.count)} twice; give all its values in one list")
    if (count := math.prod(map(len, lists))) > MAX_RUNS:
        raise InputError(f"--vary makes {count:,} runs, and the limit is {MAX_RUNS:,}; split the sweep")
    return [
        Case(out / _name(varied), list(varied), load_config(config, [*overrides, *varied]))
        for varied in itertools.product(*lists)
    ]


def _settings(text: str) -> list[str]:
    key, equals, listed = (part.strip() for part in text.partition("="))
    values = [value.strip() for value in _split(listed)]
    if len(values) == 1 and listed[:1] + listed[-1:] == "[]":  # the list itself, in brackets
        values = [value.strip() for value in _split(listed[1:-1])]
    if not (key and equals and all(values)):
        raise InputError(f"--vary {quoted(text)}: write it as key=value,value, such as time.dt=0.02,0.01")
    return [f"{key}={value}" for value in dict.fromkeys(values)]


def _split(text: str) -> Iterator[str]:
    """At the commas that are outside brackets and quotes."""
    depth = start = 0
    for token in re.finditer(r"""'[^']*'|"[^"]*"|[][(){},]""", text):
        depth += (token[0] in "([{") - (token[0] in ")]}")
        if token[0] == "," and not depth:
            yield text[start : token.start()]
            start = token.end()
    yield text[start:]


def _name(varied: Sequence[str]) -> str:
    """The settings themselves where they make a safe name; else what is safe of them, and a checksum."""
    text = ",".join(varied)
    safe = re.sub(r"[^A-Za-z0-9_.,=+-]+", "_", text)[:NAME_LENGTH]
    return safe if safe == text else f"{safe}-{zlib.crc32(text.encode(errors='replace')):08x}"
