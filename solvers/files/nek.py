"""A series of Nek5000, nekRS or Neko outputs as one source of mesh and fields."""

import re
import warnings
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.errors import InputError, InputWarning
from solvers.files.case_fit import CASE_FORMATS, FittedCase, open_case
from solvers.files.digits import Digits
from solvers.files.nek_header import COORDINATES
from solvers.files.nek_output import Output, open_outputs, warn_of_tails
from solvers.files.nek_tail import contradicted
from solvers.files.numbering import checksum
from solvers.files.paths import file_format
from solvers.files.series import check_fixed, common_variables, corners, group_by_time
from solvers.files.spacing import Spacing, detect_spacing, resample, to_gll
from solvers.mesh import FaceTags, Mesh
from solvers.mesh.basis import MAX_ORDER

_SAMPLE = 32  # elements that every rank reads, so that all reach the same verdict on a file


class NekSource:
    """Opening checks every header, size and element map, and reads a few elements. No call is collective.

    `mesh` is field files or one .re2 or .rea; without it, coordinates come from the first output that has
    them. `tags` is a .re2, .rea or .nmsh, and by default a `mesh` of these kinds. Its solid elements are
    dropped, unless `solid` is set.
    """

    def __init__(
        self, files: Sequence[Path], mesh: Sequence[Path] = (), tags: Path | None = None, solid: bool = False
    ) -> None:
        case = mesh[0] if mesh and file_format(mesh[0]) in CASE_FORMATS else None
        outputs, lenders = open_outputs(files), open_outputs(() if case else mesh)
        self._geometry = next(
            (each for each in lenders or outputs if COORDINATES in each.header.blocks), None
        )
        if not (self._geometry or case):
            raise InputError(
                f"{(lenders or outputs)[0]} holds no coordinates; name a field file of the same mesh that does, "
                "usually the run's first, or else the .re2, as the mesh (flow.mesh in a config, or --mesh)"
            )
        read = list(dict.fromkeys([*outputs, *filter(None, [self._geometry])]))
        self._numbering = outputs[0].numbering()
        self._check_same_elements(outputs, read)
        cuts = max(each.header.cuts for each in read)
        tags = tags or case
        cases = {
            path: FittedCase.to(open_case(path), outputs[0].header, self._numbering, cuts)
            for path in dict.fromkeys(filter(None, (case, tags)))
        }
        self._tags = cases[tags] if tags else None
        if self._tags and not solid:
            self._numbering = self._numbering.up_to(self._tags.fluid_count)
        self.element_count = self._numbering.count
        spread = np.arange(_SAMPLE) * 0.6180339887 % 1  # a stride would resonate with a structured mesh
        few = self.element_count <= _SAMPLE
        sample = (
            np.arange(self.element_count) if few else np.unique((spread * self.element_count).astype(int))
        )
        self._sample = self._numbering.file_ids(sample)

        self._spacing: dict[Output, Spacing] = {}
        self._unmoved: set[tuple[Output, int]] = set()
        for output in sorted(read, key=lambda each: each is not self._geometry):
            self._spacing[output] = self._find_spacing(output)
            self._check_unmoved(output, self._sample)
        if self._geometry and self._tags and self._tags.extruded:
            self._tags.check_slab(self._geometry.read(COORDINATES, self._sample), self._geometry)
        if case and self._geometry:
            notice = f"{self._geometry} has the solver's own coordinates, so those of {case} are not used"
            warnings.warn(notice, InputWarning, stacklevel=2)
        elif case:
            self._built = cases[case]
            self._built.lend_coordinates()
            self._built_nodes = max(len(self._matrix(output, COORDINATES)) for output in outputs)
        self._check_tails(read, self._numbering.elements(self._sample))

        self._snapshots = self._in_time(outputs)
        self.times = [snapshot.header.time for snapshot in self._snapshots]
        self.variables = common_variables([(each, each.header.variables) for each in self._snapshots])
        self.paths = [part.path for each in read for part in each.parts]
        self.paths += dict.fromkeys([*cases, *(each.case.path for each in cases.values())])
        # A run may be restarted at another order. Raising all to the highest is exact.
        self._nodes = {
            name: max(len(self._matrix(s, name)) for s in self._snapshots) for name in self.variables
        }

    @property
    def spacing(self) -> Spacing:
        """Of the nodes at which the coordinates are stored."""
        return self._spacing[self._geometry] if self._geometry else "gll"

    def mesh(self, elements: Ints) -> Mesh:
        return self._mesh(elements, self._tags.tags(self._numbering, elements) if self._tags else None)

    def read(self, snapshot: int, variable: str, elements: Ints, native: bool = False) -> Floats:
        output, ids = self._snapshots[snapshot], self._numbering.file_ids(elements)
        if variable not in self.variables:
            raise InputError(
                f"{output} has no {variable}; it has {', '.join(self.variables) or 'only a mesh'}"
            )
        self._check_unmoved(output, ids)
        matrix = self._matrix(output, variable)
        as_stored = self._nodes[variable] == output.header.n and np.array_equal(
            matrix, np.eye(output.header.n)
        )
        single = native and as_stored and output.header.dtype.itemsize == 4
        values = output.read(variable, ids, np.float32 if single else np.float64)
        if (n := matrix.shape[1]) < output.header.n:  # the pressure mesh, padded with zeros
            dim = output.header.dim
            values = values.reshape(len(ids), output.header.n**dim)[:, : n**dim].reshape(-1, 1, *[n] * dim)
        return resample(values, self._nodes[variable], matrix)

    def expect(self, snapshot: int, variable: str, elements: Ints) -> None:
        """Have the system fetch what `read` will need, into its own cache."""
        self._snapshots[snapshot].expect(variable, self._numbering.file_ids(elements))

    def _mesh(self, elements: Ints, tags: FaceTags | None) -> Mesh:
        if not self._geometry:
            return self._built.mesh(self._numbering, elements, self._built_nodes, tags)
        header = self._geometry.header
        # Resampled coordinates are rounded as the stored ones were, so that a file made of them shows it.
        precision = np.float32 if header.dtype.itemsize == 4 and self.spacing != "gll" else np.float64
        stored = self._geometry.read(COORDINATES, self._numbering.file_ids(elements), precision)
        matrix = self._matrix(self._geometry, COORDINATES)
        mesh = Mesh(resample(stored, len(matrix), matrix), ids=elements, tags=tags)
        mesh.epsilon = max(mesh.epsilon, header.epsilon)
        if header.epsilon == np.finfo(float).eps:
            # The corners of a mesh that began as text keep its digits, and the cracks that they leave.
            digits = Digits.of(corners(self._geometry.read(COORDINATES, self._sample)))
            mesh.rounding = digits.of_elements(mesh.nodes)
        return mesh

    def _check_tails(self, outputs: list[Output], elements: Ints) -> None:
        """A header that has lost its X also leaves a tail, and offers the coordinates as the velocity."""
        for output in outputs:
            if any(part.surplus for part in output.parts) and next(iter(output.header.blocks)) == "velocity":
                places = corners(self._mesh(elements, None).nodes)
                if np.allclose(
                    corners(output.read("velocity", self._sample)), places, 1e-5, 1e-6 * np.ptp(places)
                ):
                    raise contradicted(output.header)
        warn_of_tails(outputs)

    def _matrix(self, output: Output, name: str) -> Floats:
        """From the nodes at which a block is stored to GLL nodes."""
        header, spacing = output.header, self._spacing[output]
        if name == "pressure" and header.pressure_mesh:
            return to_gll("gauss", header.n - 2, header.dim, header.epsilon)
        return to_gll(spacing, header.n, header.dim, header.epsilon)

    def _check_same_elements(self, outputs: list[Output], read: list[Output]) -> None:
        first, expected = outputs[0], checksum(outputs[0].ids())
        for output in read[1:]:
            if output.header.dim == first.header.dim and checksum(output.ids()) == expected:
                continue
            own = output.numbering()  # which refuses a damaged map in its own words
            if output.header.dim == first.header.dim and own.count == self._numbering.count:
                raise InputError(f"{output} and {first} have different element ids; one of them is damaged")
            lends_to_filtered = output not in outputs and self._numbering.has_gaps and not own.has_gaps
            if output.header.dim != first.header.dim or not lends_to_filtered:
                raise InputError(
                    f"{output} has {own.count} elements in {output.header.dim}D, but {first} has "
                    f"{self._numbering.count} in {first.header.dim}D; give the files of one mesh"
                )

    def _find_spacing(self, output: Output) -> Spacing:
        """No header records it. Coordinates show it; without them there is the name, then the mesh's file."""
        header = output.header
        if COORDINATES in header.blocks:
            spacing = detect_spacing(output.read(COORDINATES, self._sample))
        elif re.search(r"_reg\d+\.f\d+$", header.path.name):
            spacing = "equispaced"
        else:
            spacing = self.spacing
            if self._geometry and spacing == "equispaced" and header.n != self._geometry.header.n:
                raise InputError(
                    f"cannot tell where the nodes of {output} lie: it has no coordinates, and those of "
                    f"{self._geometry} are equispaced and of another count; borrow them from a matching file"
                )
        if spacing == "gll" and header.n - 1 > MAX_ORDER:
            raise InputError(f"{output} has order {header.n - 1}; orders 1 to {MAX_ORDER} are supported")
        return spacing

    def _check_unmoved(self, output: Output, ids: Ints) -> None:
        """Compare an output's own coordinates, if it has any, with the mesh's: once for each share."""
        geometry, key = self._geometry, (output, zlib.crc32(ids.tobytes()))
        if (
            not geometry
            or output is geometry
            or COORDINATES not in output.header.blocks
            or key in self._unmoved
        ):
            return
        alike = (output.header.n, self._spacing[output]) == (geometry.header.n, self._spacing[geometry])
        for batch in np.array_split(ids, 4):  # so that the check needs less memory than the field
            pair = [each.read(COORDINATES, batch) for each in (geometry, output)]
            before, after = pair if alike else map(corners, pair)
            check_fixed(
                batch, before, after, geometry, output, max(geometry.header.epsilon, output.header.epsilon)
            )
        self._unmoved.add(key)

    def _in_time(self, outputs: list[Output]) -> list[Output]:
        """Where a restart repeats a time, the output given last wins. Files of coordinates alone drop out."""
        fields = [output for output in outputs if output.header.variables]
        groups = [[fields[i] for i in group] for group in group_by_time([f.header.time for f in fields])]
        for *others, last in groups:
            for other in others:
                # Averages written beside the flow, or modes that all carry one time, are no restart.
                if (len(groups) == 1 or _case(other) != _case(last)) and self._differ(other, last):
                    raise InputError(
                        f"{other} and {last} hold different fields for the same time, "
                        f"{last.header.time:g}; give only one of them"
                    )
        return [group[-1] for group in groups] or outputs[:1]

    def _differ(self, one: Output, other: Output) -> bool:
        shared = [name for name in one.header.variables if name in other.header.variables]
        if not shared:
            return True
        a, b = (corners(output.read(shared[0], self._sample)) for output in (one, other))
        return bool(np.abs(a - b).max() > 0.01 * np.abs(a).max())


def _case(output: Output) -> str:
    return output.header.path.name.rpartition(".")[0]
