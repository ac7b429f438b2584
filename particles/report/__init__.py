"""Tables and pictures of finished runs, and the page that holds them."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

from particles.output.folder import RunFolder
from particles.report.comparison import describe_runs
from particles.report.efficiency import Abscissa
from particles.report.measured import read_measured
from particles.report.page import FORMATS, Page
from particles.report.single import Wishes, describe_run
from particles.report.style import styled
from particles.report.view import Plane
from solvers.errors import InputError


def write_report(
    runs: Sequence[Path],
    out: Path | None = None,
    axis: str | None = None,
    animate: bool = False,
    solver_seconds_per_step: float | None = None,
    *,
    format: str = "png",
    plane: str | None = None,
    flow_time: float | None = None,
    measured: Path | None = None,
    warn: Callable[[str], None] = lambda _: None,
) -> Path:
    """Takes the options of `particles report`, and returns the path of the page. Not collective.

    `warn` gets each of the page's warnings.
    """
    for option, value in (("--solver-seconds-per-step", solver_seconds_per_step), ("--flow-time", flow_time)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{option} must be a positive number, not {value}")
    if format not in FORMATS:
        raise InputError(f"--format must be one of {', '.join(FORMATS)}, not {format!r}")
    abscissa = Abscissa(flow_time, read_measured(measured.expanduser()) if measured else None)
    if abscissa.measured and abscissa.measured.against == "St" and not flow_time:
        raise InputError(f"{measured} gives St; add --flow-time T, where St = tau / T")
    wishes = Wishes(
        "xyz".index(axis) if axis else None, None if plane is None else Plane.named(plane), animate
    )

    folders = _folders(runs, out)
    summaries = [folder.read_summary() for folder in folders]
    if solver_seconds_per_step:
        summaries = [summary | {"solver_seconds_per_step": solver_seconds_per_step} for summary in summaries]
    several = len(folders) > 1
    if several and wishes != Wishes():
        raise InputError(
            "--axis, --plane and --animate are for one run; report each run by itself to use them"
        )
    page = Page((out or (Path() if several else folders[0].path) / "report").expanduser().absolute(), format)
    with styled():
        if several:
            describe_runs(page, folders, summaries, abscissa)
        else:
            describe_run(page, folders[0], summaries[0], wishes, abscissa)
    written = page.write()
    for warning in page.warnings:
        warn(warning)
    return written


def _folders(runs: Sequence[Path], out: Path | None) -> list[RunFolder]:
    """A pattern such as sweep/* also matches the folder of the report that was written last time."""
    folders = [RunFolder(path) for path in dict.fromkeys(run.expanduser().resolve() for run in runs)]
    earlier = (out or Path("report")).expanduser().resolve()

    def is_report(folder: RunFolder) -> bool:
        return not folder.summary.exists() and (folder.path == earlier or folder.path.name == "report")

    return [folder for folder in folders if not is_report(folder)] or folders
