import sys
from pathlib import Path
from typing import Annotated

import typer

from particles.cli.options import BackendName, Overwrite, Threads
from solvers.errors import InputError


def command(
    files: Annotated[list[Path], typer.Argument(help="The source: field files, globs or a .nek5000 index.")],
    to: Annotated[Path, typer.Option(help="The target: a field file, .re2, .rea, or a mesh for MFEM.")],
    out: Annotated[Path, typer.Option(help="A Nek field file, such as new0.f00001, or an .h5 file.")],
    order: Annotated[
        int | None, typer.Option(min=1, max=15, help="Default: the target's own, or else the source's.")
    ] = None,
    fill: Annotated[bool, typer.Option("--fill", help="Give nodes outside the closest value.")] = False,
    mesh: Annotated[Path | None, typer.Option(help="A file to take the source's coordinates from.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Also draw 2D meshes, as .png, .pdf or .svg.")] = None,
    backend: BackendName = "auto",
    threads: Threads = None,
    overwrite: Overwrite = False,
) -> None:
    """Move all fields from one mesh to another."""
    from particles.transfer.domain import Domain, welded, whole_mesh
    from particles.transfer.files import HDF5_SUFFIXES, PLOT_SUFFIXES, chosen_variables, claim, require_suffix
    from particles.transfer.remap import Remap, write_nek
    from solvers.files import open_mesh, open_source
    from solvers.files.case_fit import CaseSource
    from solvers.files.hdf5 import write_flow

    nek = out.suffix.lower() not in HDF5_SUFFIXES
    if nek and not out.suffix.rstrip("0123456789").endswith((".f", ".fld")):
        raise InputError(
            f"--out {out}: name a Nek field file, such as new0.f00001 or new.fld, or an .h5 file"
        )
    require_suffix("--plot", plot, PLOT_SUFFIXES)
    source = open_source(files, mesh=mesh, solid=True)
    variables = chosen_variables(source)
    domain = Domain(whole_mesh(source), mesh or source.paths[0], backend, threads)
    destination = open_mesh(to, order or domain.mesh.order)
    nodes = whole_mesh(destination, order)
    target = Domain(welded(nodes) if isinstance(destination, CaseSource) else nodes, to, backend, threads)
    if plot and any((each.mesh.dim, each.mesh.rdim) != (2, 2) for each in (domain, target)):
        raise InputError(
            "--plot draws only 2D meshes; draw a plane of the result with particles probe --grid"
        )
    claim([out, plot], [*source.paths, *destination.paths], overwrite)

    remap, last = Remap(source, domain, target, fill), len(source.times) - 1
    print(f"source     {domain.mesh}: {', '.join(variables)}\ntarget     {target.mesh}")
    print(f"outside    {remap.outside.sum()} of {len(remap.outside)} nodes", end="")
    print(f", by up to {remap.farthest:.3g}" if remap.outside.any() else "")
    if nek:
        for name, slots in write_nek(out, target.mesh, source.times[last], remap.fields(last)).items():
            print(f"renamed    {name} to {', '.join(slots)}")
        print(f"snapshot   time {source.times[last]:g}" + f", the last of {last + 1}" * bool(last))
    else:
        write_flow(out, target.mesh, ((time, remap.fields(i)) for i, time in enumerate(source.times)))
    if plot:
        remap.plot(plot, last)
    print(f"Wrote {out}" + f" and {plot}" * bool(plot))
    if remap.outside.any() and not fill:
        print("warning: the nodes outside are NaN; to restart from the file, pass --fill", file=sys.stderr)
