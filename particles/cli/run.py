from typing import Annotated

import typer

from particles.cli.options import BackendName, ConfigFile, OutFolder, Overrides, Overwrite, Threads


def command(
    config: ConfigFile,
    out: OutFolder = None,
    overrides: Overrides = None,
    backend: BackendName = "auto",
    threads: Threads = None,
    resume: Annotated[bool, typer.Option("--resume", help="Continue from the folder's checkpoint.")] = False,
    overwrite: Overwrite = False,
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
