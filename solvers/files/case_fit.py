"""A case's mesh file as the solver ran it: perhaps refined by Nek's hrefine, or extruded by Neko."""

import math
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.errors import InputError, InputWarning
from solvers.files.case_mesh import CaseMesh
from solvers.files.curved_sides import build_nodes
from solvers.files.digits import Digits
from solvers.files.nek_header import Header
from solvers.files.nmsh import Nmsh
from solvers.files.numbering import Numbering
from solvers.files.paths import file_format
from solvers.files.re2 import Re2
from solvers.files.rea import open_rea
from solvers.files.refinement import Refinement
from solvers.mesh import FaceTags, Mesh
from solvers.mesh.basis import gll_nodes

CASE_FORMATS: dict[str, Callable[[Path], CaseMesh]] = {"re2": Re2, "rea": open_rea, "nmsh": Nmsh}
_SAMPLE = 1024  # elements whose corners show the file's precision


def open_case(path: Path) -> CaseMesh:
    if (found := file_format(path)) not in CASE_FORMATS:
        raise InputError(f"{path} is not a .re2, .rea or .nmsh mesh, so it cannot give boundary tags")
    return CASE_FORMATS[found](path)


class FittedCase:
    """Elements are named by their ids in the field files, from 1 and ascending."""

    def __init__(self, case: CaseMesh, cuts: tuple[int, ...] = (), extruded: bool = False) -> None:
        self.case, self.extruded = case, extruded
        self._refinement = Refinement(cuts, case.dim)
        self.count = case.count * self._refinement.children
        self.fluid_count = case.fluid_count * self._refinement.children

    @classmethod
    def to(cls, case: CaseMesh, header: Header, numbering: Numbering, cuts: tuple[int, ...]) -> "FittedCase":
        """Refuses field files of another mesh. They may leave out the solid, or be filtered by element."""
        extruded = (case.dim, header.dim) == (2, 3)
        for fitted in cls(case, () if extruded else cuts, extruded), cls(case, (), extruded):
            fits = numbering.count in (fitted.count, fitted.fluid_count)
            fits = numbering.largest <= fitted.count if numbering.has_gaps else fits
            if fits and case.dim <= header.dim and numbering.starts[0] <= fitted.fluid_count:
                return fitted
        ids = f" with ids up to {numbering.largest}" if numbering.has_gaps else ""
        refined = f", refined {math.prod(cuts)} times in each direction" if cuts else ""
        raise InputError(
            f"{case.path} tags another mesh: it has {case.fluid_count} fluid elements in {case.dim}D, "
            f"but {header.path} has {numbering.count}{ids} in {header.dim}D{refined}"
        )

    def check_slab(self, nodes: Floats, fields: object) -> None:
        """Refuse 3D elements that are not one layer, extruded along z."""
        z, tolerance = nodes[:, 2], 1e-5 * np.abs(nodes).max()
        if max(np.ptp(nodes[:, :2], axis=2).max(), np.ptp(z, axis=(0, 2, 3)).max()) > tolerance:
            raise InputError(
                f"{self.case.path} tags another mesh: it is 2D, and {fields} is 3D, but not the single layer "
                "that Neko makes of a 2D mesh"
            )

    def tags(self, numbering: Numbering, elements: Ints) -> FaceTags:
        """Of our elements. A periodic face whose partner is not in `numbering` has none."""
        own = numbering.file_ids(elements) - 1
        tags = self._refinement.tags(self.case, own)
        names, index = tags.names, tags.index
        other, face = np.divmod(tags.partner, 2 * self.case.dim)
        if self.extruded:  # each element is its own neighbour along z
            names = names if "P" in names else (*names, "P")
            index = np.pad(index, ((0, 0), (0, 2)), constant_values=names.index("P"))
            other = np.column_stack([other, own, own])
            face = np.column_stack([face, np.tile([5, 4], (len(own), 1))])
        other = numbering.elements(other + 1)
        return FaceTags(names, index, np.where(other < 0, -1, other * index.shape[1] + face))

    def mesh(self, numbering: Numbering, elements: Ints, n: int, tags: FaceTags | None) -> Mesh:
        """Our elements, with `n` nodes in each direction."""
        case = self.case
        parents, parent, place = self._refinement.split(numbering.file_ids(elements) - 1)
        nodes = build_nodes(case.corners(parents), case.curves(parents), n, parents + 1, case.path)
        nodes = self._refinement.restrict(nodes, parent, place)
        if self.extruded:  # from z = 0 to 1
            layers = np.empty((len(nodes), 3, n, n, n))
            layers[:, :2] = nodes[:, :, None]
            layers[:, 2] = (gll_nodes(n)[:, None, None] + 1) / 2
            nodes = layers
        mesh = Mesh(nodes, ids=elements, tags=tags)
        mesh.epsilon = self._epsilon
        return mesh

    def lend_coordinates(self) -> None:
        """Call before `mesh`, which gives the solver's nodes only if case code left them alone."""
        # Each element has its own copy of its corners, and most .re2 files were once text or single precision.
        sample = np.unique(np.linspace(0, self.case.count - 1, _SAMPLE, dtype=int))
        self._epsilon = max(Digits.of(self.case.corners(sample)).epsilon, float(np.finfo(float).eps))
        warnings.warn(
            f"the coordinates are built from {self.case.path}. If case code (usrdat, usrdat2, a .udf) moved "
            "or scaled the mesh, they are not the solver's: use a field file that has coordinates instead",
            InputWarning,
            stacklevel=2,
        )


class CaseSource:
    """A .re2 or .rea by itself, solid elements included, as a mesh of any order."""

    def __init__(self, path: Path, order: int) -> None:
        self._fitted, self._n = FittedCase(open_case(path)), order + 1
        self.element_count = self._fitted.count
        self.paths = list(dict.fromkeys([path, self._fitted.case.path]))
        self._fitted.lend_coordinates()

    def mesh(self, elements: Ints) -> Mesh:
        numbering = Numbering.whole(self.element_count)
        return self._fitted.mesh(numbering, elements, self._n, self._fitted.tags(numbering, elements))
