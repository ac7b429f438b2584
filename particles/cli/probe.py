import tempfile
from pathlib import Path
from typing import Annotated

import typer

from particles.cli.options import BackendName, Overwrite, Threads
from solvers.errors import InputError

Triple = tuple[str, str, str] | None


def command(
    files: Annotated[list[Path], typer.Argument(help="Field files, globs or a .nek5000 index.")],
    out: Annotated[Path, typer.Option(help="The .csv or .h5 file to write.")],
    points: Annotated[Path | None, typer.Option(help="A list of points, such as a CSV or .his file.")] = None,
    line: Annotated[Triple, typer.Option(metavar="START END COUNT", help="As in 0,0 1,2 100.")] = None,
    grid: Annotated[Triple, typer.Option(metavar="LOWER UPPER COUNTS", help="As in 0,0 1,2 50,100.")] = None,
    variable: Annotated[list[str] | None, typer.Option(help="May be repeated. Default: all.")] = None,
    mesh: Annotated[Path | None, typer.Option(help="A file to take the coordinates from.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Also draw the values, as .png, .pdf or .svg.")] = None,
    backend: BackendName = "auto",
    threads: Threads = None,
    overwrite: Overwrite = False,
) -> None:
    """Sample a file or a series at listed points, on a line or on a grid."""
    from particles.transfer.domain import Domain, whole_mesh
    from particles.transfer.files import HDF5_SUFFIXES, PLOT_SUFFIXES, chosen_variables, claim, require_suffix
    from particles.transfer.layouts import Grid, Layout, Line, Listed
    from particles.transfer.probe import Probes
    from particles.transfer.probe_files import write_probes
    from solvers.files import open_source
    from solvers.files.point_list import read_points

    if sum(option is not None for option in (points, line, grid)) != 1:
        raise InputError("give exactly one of --points, --line and --grid")
    require_suffix("--out", out, (".csv", *HDF5_SUFFIXES))
    require_suffix("--plot", plot, PLOT_SUFFIXES)
    source = open_source(files, mesh=mesh, solid=True)
    variables = chosen_variables(source, variable or ())
    domain = Domain(whole_mesh(source), mesh or source.paths[0], backend, threads)
    layout: Layout
    if points:
        layout = Listed(read_points(points, domain.mesh.dim))
    elif line:
        layout = Line.parse(*line, domain.mesh.dim)
    elif grid:
        layout = Grid.parse(*grid, domain.mesh.dim)
    claim([out, plot], [*source.paths, points], overwrite)

    with tempfile.TemporaryFile(dir=out.parent) as spool:  # TMPDIR is often small, or in memory
        probes = Probes(source, variables, domain, layout, spool)
        if plot:
            from particles.transfer.probe_plot import ProbePlot

            picture = ProbePlot(probes)
            write_probes(out, probes, picture.watch(probes.blocks()))
            picture.save(plot)
        else:
            write_probes(out, probes, probes.blocks())
    print(f"points     {probes.count}, of which {probes.outside} are outside the mesh and get NaN")
    print(f"snapshots  {len(source.times)}, time {source.times[0]:g} to {source.times[-1]:g}")
    print(f"Wrote {out}" + f" and {plot}" * bool(plot))
