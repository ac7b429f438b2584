"""What the commands check before they write."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from solvers.errors import InputError
from solvers.mesh.source import FieldSource
from solvers.text import quoted, suggestion

HDF5_SUFFIXES = (".h5", ".hdf5")
PLOT_SUFFIXES = (".png", ".pdf", ".svg")


def claim(outputs: Sequence[Path | None], inputs: Iterable[Path | None], overwrite: bool) -> None:
    """Refuses outputs that would destroy something, and makes their folders."""
    paths, read = [path for path in outputs if path], [path for path in inputs if path]
    for path in paths:
        if path.is_dir():
            raise InputError(f"{path} is a folder; give the name of a file")
        if path.exists() and any(map(path.samefile, read)):
            raise InputError(f"{path} is also an input; write to another file")
        if (path.exists() or path.is_symlink()) and not overwrite:
            raise InputError(f"{path} exists; choose another name, or pass --overwrite to replace it")
    for path in paths:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {path.parent}: {error.strerror}") from None
        if not os.access(path.parent, os.W_OK):
            raise InputError(f"cannot write {path}: its folder is not writable")


def require_suffix(option: str, path: Path | None, suffixes: Sequence[str]) -> None:
    if path and path.suffix.lower() not in suffixes:
        raise InputError(f"{option} {path}: the name must end in one of {', '.join(suffixes)}")


def chosen_variables(source: FieldSource, names: Sequence[str] = ()) -> dict[str, int]:
    """Components by name, of the named variables or else of all."""
    if not source.variables:
        raise InputError(f"{source.paths[0]} holds only a mesh; give a file with variables too")
    for name in names:
        if name not in source.variables:
            raise InputError(
                f"{source.paths[0]} has no variable {quoted(name)}; {suggestion(name, source.variables)}"
            )
    return {name: source.variables[name] for name in names or source.variables}
