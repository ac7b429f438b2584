from pathlib import Path
from typing import Annotated

import typer

from particles.cli.options import BackendName, ConfigFile, Overrides, Threads


def command(
    config: ConfigFile,
    out: Annotated[Path | None, typer.Option(help="The run's folder. Default: runs/<config's name>.")] = None,
    overrides: Overrides = None,
    backend: BackendName = "auto",
    threads: Threads = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue from the folder's checkpoint.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the run in the folder.")] = False,
) -> None:
    """Run a simulation, also under mpirun."""
    from particles.simulation import run

    run(
        config,
        out=out,
        overrides=overrides or (),
        backend=backend,
        threads=threads,
        resume=resume,
        overwrite=overwrite,
        verbose=True,
    )
