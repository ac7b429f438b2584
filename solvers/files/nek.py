"""A series of Nek5000, nekRS or Neko outputs as one source of mesh and fields."""

import re
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.errors import InputError
from solvers.files.nek_header import COORDINATES
from solvers.files.nek_output import Output, open_outputs
from solvers.files.numbering import checksum
from solvers.files.re2 import Re2
from solvers.files.series import check_fixed, common_variables, corners, group_by_time
from solvers.files.spacing import Spacing, detect_spacing, resample, to_gll
from solvers.mesh import Mesh
from solvers.mesh.basis import MAX_ORDER

_SAMPLE = 32  # elements that every rank reads, so that all reach the same verdict on a file


class NekSource:
    """Opening checks every header, size and element map, and reads a few elements. No call is collective.

    Without `mesh`, coordinates come from the first output that has them.
    """

    def __init__(self, files: Sequence[Path], mesh: Sequence[Path] = (), tags: Path | None = None) -> None:
        outputs, lenders = open_outputs(files), open_outputs(mesh)
        self._geometry = _first_with_coordinates(lenders or outputs)
        self._re2 = Re2(tags) if tags else None
        self._numbering = outputs[0].numbering()
        self._check_same_elements(outputs)
        if self._re2:
            self._re2.check_fits(self._numbering, outputs[0].header.dim, outputs[0])
            self._numbering = self._numbering.up_to(self._re2.fluid_count)
        self.element_count = self._numbering.count
        spread = np.arange(_SAMPLE) * 0.6180339887 % 1  # a stride would resonate with a structured mesh
        few = self.element_count <= _SAMPLE
        sample = (
            np.arange(self.element_count) if few else np.unique((spread * self.element_count).astype(int))
        )
        self._sample = self._numbering.file_ids(sample)

        self._spacing: dict[Output, Spacing] = {}
        self._unmoved: set[tuple[Output, int]] = set()
        for output in (self._geometry, *outputs):
            self._spacing[output] = self._find_spacing(output)
            self._check_unmoved(output, self._sample)

        self._snapshots = self._in_time(outputs)
        self.times = [snapshot.header.time for snapshot in self._snapshots]
        self.variables = common_variables([(each, each.header.variables) for each in self._snapshots])
        self.paths = list(
            dict.fromkeys(part.path for each in (*outputs, self._geometry) for part in each.parts)
        )
        self.paths += [tags] if tags else []
        # A run may be restarted at another order. Raising all to the highest is exact.
        self._nodes = {
            name: max(len(self._matrix(s, name)) for s in self._snapshots) for name in self.variables
        }

    @property
    def spacing(self) -> Spacing:
        """Of the nodes at which the coordinates are stored."""
        return self._spacing[self._geometry]

    def mesh(self, elements: Ints) -> Mesh:
        single = self._geometry.header.dtype.itemsize == 4
        precision = np.float32 if single and self.spacing != "gll" else np.float64
        stored = self._geometry.read(COORDINATES, self._numbering.file_ids(elements), precision)
        matrix = self._matrix(self._geometry, COORDINATES)
        tags = self._re2.tags(self._numbering, elements) if self._re2 else None
        mesh = Mesh(resample(stored, len(matrix), matrix), ids=elements, tags=tags)
        mesh.epsilon = max(mesh.epsilon, float(np.finfo(self._geometry.header.dtype).eps))
        return mesh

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

    def _matrix(self, output: Output, name: str) -> Floats:
        """From the nodes at which a block is stored to GLL nodes."""
        header, spacing = output.header, self._spacing[output]
        epsilon = float(np.finfo(header.dtype).eps)
        if name == "pressure" and header.pressure_mesh:
            return to_gll("gauss", header.n - 2, header.dim, epsilon)
        return to_gll(spacing, header.n, header.dim, epsilon)

    def _check_same_elements(self, outputs: list[Output]) -> None:
        first, expected = outputs[0], checksum(outputs[0].ids())
        for output in dict.fromkeys([*outputs[1:], self._geometry]):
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
            if spacing == "equispaced" and header.n != self._geometry.header.n:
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
        if output is geometry or COORDINATES not in output.header.blocks or key in self._unmoved:
            return
        alike = (output.header.n, self._spacing[output]) == (geometry.header.n, self._spacing[geometry])
        for batch in np.array_split(ids, 4):  # so that the check needs less memory than the field
            pair = [each.read(COORDINATES, batch) for each in (geometry, output)]
            before, after = pair if alike else map(corners, pair)
            check_fixed(batch, before, after, geometry, output)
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


def _first_with_coordinates(outputs: list[Output]) -> Output:
    for output in outputs:
        if COORDINATES in output.header.blocks:
            return output
    raise InputError(
        f"{outputs[0]} holds no coordinates; name a field file of the same mesh that does, usually "
        "the run's first, as the mesh (flow.mesh in a config, or --mesh)"
    )


def _case(output: Output) -> str:
    return output.header.path.name.rpartition(".")[0]
