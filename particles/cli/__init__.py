"""The `particles` command. Each module here holds one subcommand, a function named `command`."""

import errno
import importlib
import io
import os
import sys
import time
from typing import Annotated

import typer

from particles.cli.notices import plain_warnings
from particles.parallel.launcher import PeerError, launch, launched
from solvers.errors import InputError

COMMANDS = (
    *("run", "init", "check", "info", "report", "sweep", "schema"),
    *("probe", "remap", "adapt", "overlap", "link", "bench", "doctor"),
)
PARALLEL = ("run", "sweep", "check", "doctor")
BAD_PATH = (
    errno.EACCES,
    errno.EPERM,
    errno.EROFS,
    errno.ENAMETOOLONG,
    errno.ENOTDIR,
    errno.EISDIR,
    errno.ELOOP,
)


def _top(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    """Track particles through spectral-element flow fields."""
    if version:
        from particles.output.summary import versions

        print(f"sem-particles {versions()['sem-particles']}")
        raise typer.Exit


def _application(arguments: list[str]) -> typer.Typer:
    # Typer's boxed help shows each flag as if it took a value, <bool>; its plain help does not.
    application = typer.Typer(
        add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    application.callback(invoke_without_command=True)(_top)
    # Loading only the command that was asked for keeps start-up short.
    for name in [name for name in arguments[:1] if name in COMMANDS] or COMMANDS:
        command = importlib.import_module(f"particles.cli.{name}").command
        application.command(name, short_help=command.__doc__)(command)  # else it is cut to one line
    return application


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 on success, 2 for bad input or a missing requirement, and 1 otherwise."""
    arguments = sys.argv[1:] if arguments is None else arguments
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads would spin on the kernels' cores
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the locale cannot spell is no reason to stop
        sys.stdout.reconfigure(errors="backslashreplace")
    ranks, rank = launched()
    try:
        if ranks > 1 and arguments[:1] and arguments[0] in set(COMMANDS) - set(PARALLEL):
            raise InputError(
                f"particles {arguments[0]} runs as one process, but {launch().size or 'several'} were started"
            )
        with plain_warnings(speaking=rank == 0):
            _application(arguments)(arguments, prog_name="particles")
    except PeerError:
        sys.exit(1)
    except (InputError, OSError) as error:
        # Every rank has the same error. Where the launcher gives no size, rank 0 may not know of the others.
        joined = "particles.parallel.mpi" in sys.modules
        if rank == 0 or (rank == 1 and not joined and launch().size is None):
            print(f"error: {error}", file=sys.stderr, flush=True)
        elif not joined:
            time.sleep(2)  # with no MPI to wait in, leaving first would have the launcher kill rank 0
        sys.exit(2 if isinstance(error, InputError) or error.errno in BAD_PATH else 1)
