import shlex
from typing import Annotated

import typer

from particles.embed import linking


def command(
    cflags: Annotated[bool, typer.Option("--cflags", help="Only the flags for compiling.")] = False,
    libs: Annotated[bool, typer.Option("--libs", help="Only the flags for linking.")] = False,
    module: Annotated[
        bool, typer.Option("--module", help="Only the path of the Fortran module's source.")
    ] = False,
) -> None:
    """Print the flags that link a C or Fortran solver to the tracker."""
    if not (cflags or libs or module):
        cflags = libs = True
    words = linking.compile_flags() if cflags else []
    words += [str(linking.SOURCES / "particles.f90")] if module else []
    words += linking.link_flags() if libs else []
    print(shlex.join(words))
