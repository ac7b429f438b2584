from pathlib import Path
from typing import Annotated

import typer

from particles.config.examples import examples
from solvers.errors import InputError
from solvers.text import suggestion


def command(
    example: Annotated[str | None, typer.Argument(help="The example to write into this folder.")] = None,
) -> None:
    """List the examples, or write one here."""
    known = examples()
    if example is None:
        for name, path in known.items():
            about = path.read_text(encoding="utf-8").partition("\n")[0].strip('#" ')
            print(f"{name:{max(map(len, known))}}  {about}")
        return
    source = known.get(Path(example).stem)
    if source is None:
        raise InputError(f"there is no example {example!r}; {suggestion(example, list(known))}")
    try:
        with Path(source.name).open("xb") as file:
            file.write(source.read_bytes())
    except FileExistsError:
        raise InputError(f"{source.name} is already here; move it away first") from None
    print(f"Wrote {source.name}. Run it with: {_runner(source)} {source.name}")


def _runner(example: Path) -> str:
    if example.suffix == ".py":
        return "python"
    prefix = example.stem.partition("-")[0]
    return f"particles {prefix if prefix in ('adapt', 'overlap') else 'run'}"
