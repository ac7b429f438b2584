from pathlib import Path
from typing import Annotated

import typer

from particles.cli.options import BackendName, ConfigFile, OutFolder, Overrides, Threads
from particles.cli.report import FigureFormat, Format, announce, warn
from solvers.errors import InputError


def command(
    config: ConfigFile,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=A,B,...",
            help="A setting and its values, as in time.dt=0.02,0.01. Several give every combination.",
        ),
    ],
    out: OutFolder = None,
    overrides: Overrides = None,
    backend: BackendName = "auto",
    threads: Threads = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Run finished cases again.")] = False,
    format: FigureFormat = Format.png,
) -> None:
    """Run a config over lists of values, and report the runs together. Also under mpirun."""
    from particles.parallel.joining import launched_team
    from particles.simulation import run
    from particles.sweep import cases

    team, overrides = launched_team(), overrides or []
    say = typer.echo if team.rank == 0 else lambda _: None
    out = (out or Path("runs", f"{config.stem}-sweep")).expanduser()
    with team.guard():
        planned = cases(config, vary, overrides, out)
        if (out / "run.json").exists():
            raise InputError(f"{out} holds a single run; give the sweep another --out")
    for number, case in enumerate(planned, start=1):
        with team.guard():
            finished = team.total(team.rank == 0 and not overwrite and case.is_finished())
        say(f"Run {number} of {len(planned)}: {' '.join(case.varied)}" + " is finished; skipped" * finished)
        if finished:
            continue
        result = run(
            config,
            out=case.folder,
            overrides=[*overrides, *case.varied],
            backend=backend,
            threads=threads,
            resume=not overwrite,
            overwrite=overwrite,
            verbose=True,
        )
        if not result.complete:
            say("The sweep is stopped. The same command, without --overwrite, continues it.")
            return
        say("")
    if team.rank == 0:
        from particles.report import write_report

        announce(
            write_report([case.folder for case in planned], out / "report", format=format.value, warn=warn)
        )
