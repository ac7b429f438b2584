"""Checks on the VTK and Gmsh meshes that MFEM imports: it makes up whatever such a file lacks."""

import re
from pathlib import Path

from solvers.errors import InputError
from solvers.files.paths import reading


def is_imported(path: Path) -> bool:
    with reading(path) as file:
        return file.read(1024).lstrip().startswith((b"# vtk", b"$MeshFormat"))


def check_imported(path: Path) -> None:
    content = path.read_bytes().lstrip()
    (_check_gmsh if content.startswith(b"$") else _check_vtk)(path, content)


def _check_gmsh(path: Path, content: bytes) -> None:
    sections = {b"Nodes", b"Elements"} | ({b"Periodic"} if b"\n$Periodic" in content else set())
    for name in sorted(sections):
        if b"$End" + name not in content:
            raise InputError(f"{path} is cut short: it lacks $End{name.decode()}; copy or write it again")


def _check_vtk(path: Path, content: bytes) -> None:
    lines = content.split(b"\n", 3)
    if len(lines) < 4 or not re.match(rb"\s*DATASET\s+UNSTRUCTURED_GRID", lines[3]):
        raise InputError(f"{path} is a VTK file, but no unstructured grid; only that can be read, as a mesh")
    if lines[2].strip().upper() != b"ASCII" or not re.search(rb"Version [234]\.", lines[0]):
        raise InputError(
            f"{path} is a VTK file that MFEM cannot import; save it as ASCII, in version 4.2 or older"
        )
    for name, per_item in (b"POINTS", 3), (b"CELL_TYPES", 1):
        title = re.search(rb"\b" + name + rb"\s+(\d+)[^\n]*\n", lines[3])
        expected, rest = (int(title[1]) * per_item, lines[3][title.end() :]) if title else (1, b"")
        found = len(re.split(rb"(?<![\d.])[A-Za-z]", rest, maxsplit=1)[0].split())  # up to the next word
        if found != expected:
            raise InputError(
                f"{path} is cut short or damaged: {name.decode()} has {found:,} finite numbers where "
                f"{expected:,} belong"
            )
