"""Tables and pictures of finished runs, and the page that holds them."""

import math
from collections.abc import Sequence
from pathlib import Path

from particles.output.folder import RunFolder
from particles.report.page import Page
from particles.report.single import describe_run
from particles.report.style import styled
from particles.report.sweep import describe_sweep
from solvers.errors import InputError


def write_report(
    runs: Sequence[Path],
    out: Path | None = None,
    axis: str | None = None,
    animate: bool = False,
    solver_seconds_per_step: float | None = None,
) -> Path:
    """Takes the options of `particles report`, and returns the path of the page. Not collective."""
    if solver_seconds_per_step is not None and not 0 < solver_seconds_per_step < math.inf:
        raise InputError(
            f"--solver-seconds-per-step must be a positive number, not {solver_seconds_per_step}"
        )
    paths = list(dict.fromkeys(run.expanduser().resolve() for run in runs))
    # A pattern such as sweep/* also matches the folder of the report that was written last time.
    earlier = (out or Path("report")).expanduser().resolve()
    folders = [RunFolder(path) for path in paths]
    folders = [f for f in folders if f.path != earlier or f.summary.exists()] or folders
    summaries = [folder.read_summary() for folder in folders]
    if solver_seconds_per_step:
        summaries = [summary | {"solver_seconds_per_step": solver_seconds_per_step} for summary in summaries]
    several = len(folders) > 1
    if several and (axis or animate):
        raise InputError("--axis and --animate are for one run; report each run by itself to use them")
    page = Page((out or (Path() if several else folders[0].path) / "report").expanduser().absolute())
    with styled():
        if several:
            describe_sweep(page, [folder.path for folder in folders], summaries)
        else:
            describe_run(page, folders[0], summaries[0], axis, animate)
    return page.write()
