"""Writing a Nek field file, from which Nek5000, nekRS and Neko can restart."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from solvers.arrays import Floats
from solvers.errors import InputError
from solvers.files.atomic import replacing
from solvers.files.nek_header import COORDINATES, HEADER_BYTES, LETTERS
from solvers.files.records import ENDIAN_TAG
from solvers.files.spacing import resample
from solvers.files.variables import checked_variable
from solvers.mesh import Mesh


def write_field(
    path: Path,
    mesh: Mesh,
    time: float,
    variables: Mapping[str, Floats],
    *,
    step: int = 0,
    single: bool = False,
    coordinates: bool = True,
) -> None:
    """Write a whole mesh and its variables, each [element][component][t][s][r], replacing any file there.

    The format has slots for velocity, pressure, temperature and scalar1 to scalar99, and one order for
    everything: all are raised to the highest order given, which is exact. The `coordinates` may be left
    out, as Nek does after its first output.
    """
    if mesh.rdim != mesh.dim or not mesh.count:
        raise InputError(f"cannot write {path}: a Nek file cannot hold {mesh}; write HDF5 instead")
    if not math.isfinite(time) or not 0 <= step < 10**9:
        raise InputError(f"cannot write {path}: time {time} or step {step} does not fit a Nek header")
    letters, blocks = _slots(Path(path), mesh, variables)
    n, size = max(block.shape[-1] for block in blocks), 4 if single else 8
    if not coordinates and variables:
        letters, blocks = letters.removeprefix("X"), blocks[1:]
    header = (
        f"#std {size} {n:2} {n:2} {n if mesh.dim == 3 else 1:2} {mesh.count:10} {mesh.count:10} "
        f"{time:20.13E} {step:9} {0:6} {1:6} {letters:10}{1.0:15.7E} F"
    )
    ids = np.arange(mesh.count) if mesh.ids is None else mesh.ids
    with replacing(Path(path)) as temporary, temporary.open("wb") as file:
        file.write(header.ljust(HEADER_BYTES).encode())
        file.write(np.array(ENDIAN_TAG, "<f4").tobytes())
        file.write((ids + 1).astype("<i4").data)
        ranges = []
        for block in blocks:
            values = resample(block, n).reshape(*block.shape[:2], -1)
            file.write(np.ascontiguousarray(values, f"<f{size}").data)
            ranges.append(np.stack([values.min(axis=2), values.max(axis=2)], axis=2).astype("<f4").tobytes())
        if mesh.dim == 3:  # viewers use this trailer to skip elements
            file.writelines(ranges)


def _slots(path: Path, mesh: Mesh, variables: Mapping[str, Floats]) -> tuple[str, list[Floats]]:
    """The header's letters, and the blocks in file order."""
    scalars = [f"scalar{i + 1}" for i in range(min(99, sum(name.startswith("scalar") for name in variables)))]
    slots = [name for name in (*LETTERS.values(), *scalars) if name in variables and name != COORDINATES]
    if unknown := [name for name in variables if name not in slots]:
        raise InputError(
            f"cannot write {path}: a Nek file has no slot for {unknown[0]!r}, only for velocity, pressure, "
            "temperature, and scalar1, scalar2, ... without gaps; write HDF5 instead"
        )
    blocks = [checked_variable(path, mesh, name, variables[name]) for name in slots]
    for name, block in zip(slots, blocks, strict=True):
        if name != "velocity" and block.shape[1] != 1:
            raise InputError(f"cannot write {path}: {name} has {block.shape[1]} components, not 1")
    letters = "X" + "".join(letter for letter, name in LETTERS.items() if name in slots)
    return letters + (f"S{len(scalars):02}" if scalars else ""), [
        mesh.nodes,
        *(b.astype(float, copy=False) for b in blocks),
    ]
