import os
from pathlib import Path
from typing import Annotated

import typer

from particles.config.examples import examples
from particles.embed.starters import STARTERS, starter_files
from solvers.errors import InputError
from solvers.text import suggestion


def command(
    example: Annotated[str | None, typer.Argument(help="The example to write into this folder.")] = None,
) -> None:
    """List the examples, or write one here."""
    known = examples()
    if example is None:
        about = {
            name: path.read_text("utf-8").partition("\n")[0].strip('#" ') for name, path in known.items()
        }
        about |= {name: starter.about for name, starter in STARTERS.items()}
        for name, line in about.items():
            print(f"{name:{max(map(len, about))}}  {line}")
    elif starter := STARTERS.get(example.lower()):
        _write(starter_files(example.lower()), starter.advice)
    elif source := known.get(Path(example).stem):
        _write({source.name: source.read_bytes()}, f"Run it with: {_runner(source)} {source.name}")
    else:
        raise InputError(f"there is no example {example!r}; {suggestion(example, [*known, *STARTERS])}")


def _write(files: dict[str, bytes], advice: str) -> None:
    """All of them, or none if one is in the way."""
    for name in files:
        if os.path.lexists(name):
            raise InputError(f"{name} is already here; move it away first")
    for name, content in files.items():
        with Path(name).open("xb") as file:
            file.write(content)
    print(f"Wrote {', '.join(files)}. {advice}")


def _runner(example: Path) -> str:
    if example.suffix == ".py":
        return "python"
    prefix = example.stem.partition("-")[0]
    return f"particles {prefix if prefix in ('adapt', 'overlap') else 'run'}"
