from typing import Annotated

import typer


def command(
    compile_for: Annotated[
        str | None,
        typer.Option(
            metavar="ARCH",
            help="Instead, compile every GPU kernel for sm_80, sm_90, gfx90a or the like. Needs no GPU.",
        ),
    ] = None,
) -> None:
    """Test the compiler, MPI and the GPU, also under mpirun."""
    from particles.doctor.checks import examine
    from particles.doctor.resources import resource_table
    from particles.parallel.joining import launched_team

    team = launched_team()
    with team.guard():
        lines = (
            examine(team) if compile_for is None else resource_table(compile_for) if team.rank == 0 else ()
        )
        for line in lines:
            if team.rank == 0:
                print(line, flush=True)
