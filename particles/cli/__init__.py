"""The `particles` command. Each module here holds one subcommand, a function named `command`."""

import importlib
import sys

import typer

from solvers.errors import InputError

COMMANDS = (
    "run",
    "init",
    "check",
    "info",
    "report",
    "probe",
    "remap",
    "adapt",
    "overlap",
    "bench",
    "doctor",
    "schema",
)


def _application(arguments: list[str]) -> typer.Typer:
    application = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    application.callback(help="Track particles through spectral-element flow fields.")(lambda: None)
    # Loading only the command that was asked for keeps start-up short.
    for name in [name for name in arguments[:1] if name in COMMANDS] or COMMANDS:
        application.command(name)(importlib.import_module(f"particles.cli.{name}").command)
    return application


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 on success, 2 for bad input or a missing requirement, and 1 otherwise."""
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        _application(arguments)(arguments, prog_name="particles")
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
