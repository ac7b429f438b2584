"""MFEM meshes and grid functions, and the VTK and Gmsh meshes that MFEM reads.

MFEM ends its process on a damaged file, and always loads a whole mesh. So a child process converts the
files to our HDF5 layout, and each rank reads its share from that.
"""

import importlib.util
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import weakref
from collections.abc import Sequence
from pathlib import Path

from solvers.arrays import Ints
from solvers.errors import InputError
from solvers.files.digits import Digits
from solvers.files.hdf5 import Hdf5Source
from solvers.files.paths import reading
from solvers.mesh import Mesh

_INSTALL = "install it with: pip install 'sem-particles[mfem]'"


def is_mesh(path: Path) -> bool:
    """As opposed to a grid function."""
    with reading(path) as file:
        return not re.match(rb"\s*(MFEM )?FiniteElementSpace", file.read(1024))


class MfemSource(Hdf5Source):
    """One mesh and any number of grid functions on it, as one snapshot at time 0."""

    def __init__(self, files: Sequence[Path]) -> None:
        paths = list({path.resolve(): path for path in files}.values())
        meshes = [path for path in paths if is_mesh(path)]
        if not meshes:
            raise InputError(f"{paths[0]} is an MFEM grid function; give the .mesh file that it lives on too")
        if meshes[1:]:
            raise InputError(
                f"{meshes[0]} and {meshes[1]} are both MFEM meshes; give one, with its .gf files"
            )
        paths.sort(key=lambda path: path not in meshes)
        converted = Path(tempfile.mkdtemp(prefix="sem-particles-"), "flow.h5")
        weakref.finalize(self, shutil.rmtree, converted.parent, ignore_errors=True)
        self._digits, self._epsilon = _convert(paths, converted)
        super().__init__([converted])
        self.paths = paths

    def mesh(self, elements: Ints) -> Mesh:
        mesh = super().mesh(elements)
        mesh.epsilon = max(mesh.epsilon, self._epsilon)
        mesh.rounding = self._digits.of_elements(mesh.nodes)
        return mesh


def _convert(paths: list[Path], target: Path) -> tuple[Digits, float]:
    """Run the child. Returns the digits of the coordinates, and the relative width of any cracks they left."""
    if not importlib.util.find_spec("mfem"):
        raise InputError(f"reading {paths[0]} needs the mfem package; {_INSTALL}")
    command = [sys.executable, "-P", "-m", "solvers.files.mfem_convert", target, *paths]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    child = subprocess.run(
        list(map(str, command)), stdin=subprocess.DEVNULL, capture_output=True, env=environment, check=False
    )
    log = target.with_suffix(".json")
    status = json.loads(log.read_text()) if log.exists() else {}
    if "digits" in status:
        return Digits(*status["digits"]), status["epsilon"]
    if "refused" in status:
        raise InputError(status["refused"])
    lines = [line.strip() for line in child.stderr.decode(errors="replace").splitlines() if line.strip()]
    if "reading" not in status:
        raise InputError(f"the mfem package does not load ({''.join(lines[-1:])}); {_INSTALL}")
    said = [line for line in lines if line.startswith(("-->", "MFEM abort"))] or lines[-1:] or ["it crashed"]
    raise InputError(f"{status['reading']} is damaged: MFEM cannot read it ({said[0].lstrip('-> ')[:200]})")
