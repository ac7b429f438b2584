import os
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Axis(StrEnum):
    x = "x"
    y = "y"
    z = "z"


class Format(StrEnum):
    png = "png"
    pdf = "pdf"
    svg = "svg"


FigureFormat = Annotated[
    Format, typer.Option(case_sensitive=False, help="Of the figures. Each also has its numbers as CSV.")
]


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
    format: FigureFormat = Format.png,
    plane: Annotated[
        str | None,
        typer.Option(metavar="z=0.25|xy", help="Of the maps of a 3D run. Default: the one that shows most."),
    ] = None,
    flow_time: Annotated[
        float | None, typer.Option(metavar="T", help="Plot efficiency against the Stokes number, tau / T.")
    ] = None,
    measured: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="Efficiencies to draw beside the run's, by tau, diameter or St."),
    ] = None,
) -> None:
    """Write the answers, figures and costs of one run, or of a sweep, and one HTML page that holds them."""
    from particles.report import write_report

    page = write_report(
        runs,
        out,
        axis and axis.value,
        animate,
        solver_seconds_per_step,
        format=format.value,
        plane=plane,
        flow_time=flow_time,
        measured=measured,
        warn=warn,
    )
    announce(page)


def warn(text: str) -> None:
    typer.echo(f"warning: {text}", err=True)


def announce(page: Path) -> None:
    typer.echo(b"The report is " + os.fsencode(page))  # a folder's name need not be valid UTF-8
