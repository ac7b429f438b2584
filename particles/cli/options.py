"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer


def _named(text: str) -> Path:
    if not text:  # as from a shell variable that was never set; Path would read it as this folder
        raise typer.BadParameter("the name is empty")
    return Path(text)


ConfigFile = Annotated[Path, typer.Argument(help="The YAML config.", show_default=False)]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting, as in time.dt=1e-3.")
]
BackendName = Annotated[
    str, typer.Option("--backend", metavar="auto|cpu|gpu", parser=str.lower, help="Where kernels run.")
]
Threads = Annotated[int | None, typer.Option(help="CPU threads a rank. Default: its share of the cores.")]
OutFolder = Annotated[
    Path | None,
    typer.Option(parser=_named, metavar="DIR", help="The folder for results. Default: runs/<config's name>."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result.")]
