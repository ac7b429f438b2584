import os
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Axis(StrEnum):
    x = "x"
    y = "y"
    z = "z"


def command(
    runs: Annotated[
        list[Path], typer.Argument(metavar="RUN...", help="One run's folder, or a sweep's several.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(help="The report's folder. Default: RUN/report, or ./report for several runs."),
    ] = None,
    axis: Annotated[
        Axis | None,
        typer.Option(
            case_sensitive=False,
            help="Of the concentration profile. Default: along gravity, or else the mesh's shortest side.",
        ),
    ] = None,
    animate: Annotated[bool, typer.Option("--animate", help="Also make a GIF of the particles.")] = False,
    solver_seconds_per_step: Annotated[
        float | None, typer.Option(help="Your own flow solver's cost, to normalise the cost table by.")
    ] = None,
) -> None:
    """Write the cost table and plots of one run, or of a sweep, and one HTML page that holds them."""
    from particles.report import write_report

    page = write_report(runs, out, axis and axis.value, animate, solver_seconds_per_step)
    typer.echo(b"The report is " + os.fsencode(page))  # a folder's name need not be valid UTF-8
