"""From what the user typed to the files meant, and from a file's first bytes to its format."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from solvers.errors import InputError
from solvers.files.foreign import refuse_adios

_SIGNATURES = {
    "hdf5": rb"\x89HDF\r\n\x1a\n",
    "re2": rb"#v\d\d\d",
    "nek": rb"#std| *\d+ +\d+ +\d+ +\d+ *-?\d?\.\d+",
    "mfem": rb"\s*(MFEM |FiniteElementSpace|# vtk DataFile|\$MeshFormat)",
    "rea": rb"(?is).{0,200}(\*\s*PARAMETERS|NEKTON VERSION)",
    "nmsh": rb"(?s)....[\x02\x03]\0\0\0",  # it has no mark, but its second integer is the dimension
    "index": rb"(?is).*filetemplate\s*:",
}
_NUMBER_FORMAT = re.compile(r"%(\d{0,2})(?:\.(\d{1,2}))?[di]")


@contextmanager
def reading(path: Path) -> Iterator[BinaryIO]:
    """Open an input file, unbuffered. Failing to read it is the user's to mend."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file; name the files inside a folder, as in {path}/*0.f*")
        with path.open("rb", buffering=0) as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


def file_format(path: Path) -> str:
    """A key of `_SIGNATURES`. Extensions do not tell the formats apart, so content decides."""
    refuse_adios(path)
    with reading(path) as file:
        start = file.read(1024)
    if not start:
        raise InputError(f"{path} is empty; its writer may have been stopped")
    for name, signature in _SIGNATURES.items():
        if re.match(signature, start):
            return name
    refuse_adios(path, start)
    if start.startswith(b"\x1f\x8b"):
        raise InputError(f"{path} is compressed; unpack it with gunzip")
    if start.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is a Git LFS pointer; fetch the data with `git lfs pull`")
    raise InputError(
        f"{path} is not a Nek field file, .nek5000 index, .re2, .rea, .nmsh, HDF5, MFEM, legacy VTK or Gmsh "
        f"file: it starts {start[:16]!r}"
    )


def expand(entries: Sequence[Path]) -> list[Path]:
    """The files that paths, globs and indexes name, in the order given, each once."""
    found: dict[Path, Path] = {}
    for entry in entries:
        for match in matches(Path(entry)):
            for path in indexed(match) if file_format(match) == "index" else [match]:
                found.setdefault(path.resolve(), path)
    if not found:
        raise InputError("no solver files were given")
    return list(found.values())


def matches(entry: Path) -> list[Path]:
    """A glob's matches, with numbers in numeric order. Any part of it that exists is taken literally."""
    if os.path.lexists(entry):
        return [entry]
    folder = next((parent for parent in entry.parents if os.path.lexists(parent)), Path())
    pattern = str(entry.relative_to(folder))
    if not re.search(r"[*?[]", pattern):
        raise InputError(f"{entry} does not exist")
    names = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207 (it skips hidden files)
    if not names:
        raise InputError(f"no file matches {entry}")
    names.sort(key=lambda name: re.sub(r"\d+", lambda number: number[0].zfill(20), name))
    return [folder / name for name in names]


def indexed(index: Path) -> list[Path]:
    """The first part of each output that a .nek5000 index lists."""
    with reading(index) as file:
        lines = file.read(1 << 16).decode("utf-8-sig", "replace").splitlines()
    settings = {key.strip().lower(): value.strip() for key, _, value in (x.partition(":") for x in lines)}
    template = settings.get("filetemplate", "")
    if not _NUMBER_FORMAT.search(template) or not template.isprintable():
        raise InputError(f"{index}: filetemplate is {template!r}; expected the likes of case%01d.f%05d")
    for key, pattern in (("firsttimestep", r"[0-9]{1,9}"), ("numtimesteps", r"0*[1-9][0-9]{0,8}")):
        if not re.fullmatch(pattern, settings.get(key, "")):
            raise InputError(f"{index}: {key} is {settings.get(key, 'missing')!r}; expected a count")
    first, count = int(settings["firsttimestep"]), int(settings["numtimesteps"])
    paths = []
    for number in range(first, first + count):
        # Nek5000 writes %01d also where it pads the part number.
        names = [index.parent / _filled(template, number, padding) for padding in range(1, 7)]
        paths.append(next(filter(os.path.lexists, names), names[0]))
        if not os.path.lexists(paths[-1]):
            raise InputError(
                f"{index} lists {count} outputs, but {names[0]} does not exist; "
                "restore it, or correct firsttimestep and numtimesteps"
            )
    return paths


def _filled(template: str, number: int, padding: int) -> str:
    """The last format takes the output number; any before it take the part number, 0, as does a folder A?."""

    def fill(match: re.Match[str]) -> str:
        width = int(match[2] or match[1] or 1)
        last = not _NUMBER_FORMAT.search(template, match.end())
        return str(number).zfill(width) if last else "0" * max(width, padding)

    return re.sub(r"\bA\?+/", f"A{'0' * padding}/", _NUMBER_FORMAT.sub(fill, template))
