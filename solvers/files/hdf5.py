"""Our own HDF5 layout for a mesh, its tags and snapshots of a flow. docs/formats.md defines it."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import h5py
import numpy as np

from solvers.arrays import Floats, Ints
from solvers.errors import InputError
from solvers.files.hdf5_access import creating_hdf5
from solvers.files.hdf5_file import (
    FORMAT,
    NAMES,
    NODES,
    PARTNERS,
    TAGS,
    VERSION,
    Contents,
    Snapshot,
    checked_dataset,
    opened,
    read_rows,
)
from solvers.files.numbering import asymmetry
from solvers.files.series import check_fixed, common_variables, corners, group_by_time
from solvers.files.spacing import resample
from solvers.files.variables import checked_variable, components
from solvers.mesh import FaceTags, Mesh


def write_flow(path: Path, mesh: Mesh, snapshots: Iterable[tuple[float, Mapping[str, Floats]]]) -> None:
    """Write a whole mesh and its (time, {name: [element][component][t][s][r]}), replacing any file there.

    Snapshots are taken one at a time, so a generator need never hold two.
    """
    ids = np.arange(mesh.count) if mesh.ids is None else mesh.ids
    order = np.argsort(ids)
    rows = slice(None) if (np.diff(ids) > 0).all() else order
    # From version 1.10 of the file format, HDF5 keeps checksums of its own structure.
    with creating_hdf5(Path(path), libver=("v110", "v110")) as file:
        file.attrs.update(format=np.bytes_(FORMAT), format_version=VERSION)
        single = mesh.epsilon > 1e-10 and np.array_equal(mesh.nodes.astype(np.float32), mesh.nodes)
        file.create_dataset(NODES, data=mesh.nodes[rows], dtype="f4" if single else "f8")
        if mesh.tags.index.any():
            file[NAMES] = np.array([name.encode() for name in mesh.tags.names])
            file[TAGS] = mesh.tags.index[rows]
        if (mesh.tags.partner >= 0).any():
            other, face = np.divmod(mesh.tags.partner[rows], 2 * mesh.rdim)
            row = np.searchsorted(ids[order], other)
            file[PARTNERS] = np.where(np.isin(other, ids), row * 2 * mesh.rdim + face, -1)
        latest = -math.inf
        for number, (time, variables) in enumerate(snapshots):
            if not latest < time < math.inf:
                raise InputError(f"cannot write {path}: times must be finite and ascend, but {time} does not")
            group = file.create_group(f"snapshots/{number:06}", track_order=True)
            group.attrs["time"] = latest = float(time)
            for name, values in variables.items():
                if name in ("", ".") or "/" in name or not name.isprintable():
                    raise InputError(f"cannot write {path}: {name!r} cannot name an HDF5 dataset")
                group[name] = checked_variable(path, mesh, name, values)[rows]


class Hdf5Source:
    """One or more files as a series. The mesh is that of `mesh`, or of the first file that has one."""

    def __init__(self, files: Sequence[Path], mesh: Sequence[Path] = ()) -> None:
        contents, lenders = [Contents.of(path) for path in files], [Contents.of(path) for path in mesh]
        geometry = next((each for each in lenders or contents if each.nodes), None)
        if not geometry or not geometry.nodes:
            raise InputError(
                f"{(mesh or files)[0]} has no {NODES}; borrow them from another file (flow.mesh, or --mesh)"
            )
        self._geometry, self._shape = geometry.path, geometry.nodes
        self.element_count = self._shape[0]
        self.paths = list(dict.fromkeys([*files, geometry.path]))
        self._names = self._check_tags()

        self._with_own_mesh = {each.path for each in contents if each.nodes} - {geometry.path}
        for each in contents:
            if each.nodes and (each.nodes[:2], len(each.nodes)) != (self._shape[:2], len(self._shape)):
                raise InputError(f"{each.path} and {geometry.path} hold different meshes")
            self._check_unmoved(each.path, np.unique(np.linspace(0, self.element_count - 1, 32, dtype=int)))

        found = [snapshot for each in contents for snapshot in each.snapshots]
        self._snapshots = [found[group[-1]] for group in group_by_time([each.time for each in found])]
        self.times = [snapshot.time for snapshot in self._snapshots] or [0.0]
        self.variables = common_variables([(each, self._components(each)) for each in self._snapshots])
        self._nodes = {name: max(s.shapes[name][-1] for s in self._snapshots) for name in self.variables}

    def mesh(self, elements: Ints) -> Mesh:
        tags = FaceTags.blank(len(elements), self._faces)
        with opened(self._geometry) as file:
            single = file[NODES].dtype.str[1:] in ("f2", "f4")
            nodes = read_rows(file[NODES], elements, np.float64)
            index = read_rows(file[TAGS], elements, np.int32) if TAGS in file else tags.index
            partner = read_rows(file[PARTNERS], elements, np.int64) if PARTNERS in file else tags.partner
        mesh = Mesh(nodes, ids=elements, tags=FaceTags(self._names, index, partner))
        if single:
            mesh.epsilon = float(np.finfo(np.float32).eps)
        return mesh

    def read(self, snapshot: int, variable: str, elements: Ints, native: bool = False) -> Floats:
        if variable not in self.variables:
            held = ", ".join(self.variables) or "only a mesh"
            raise InputError(f"{self.paths[0]} has no {variable}; it has {held}")
        stored = self._snapshots[snapshot]
        self._check_unmoved(stored.path, elements)
        with opened(stored.path) as file:
            dataset = file[stored.group][variable]
            single = native and dataset.dtype.str[1:] == "f4" and dataset.shape[-1] == self._nodes[variable]
            values = read_rows(dataset, elements, np.float32 if single else np.float64)
        shape = (len(elements), self.variables[variable], *values.shape[-self._faces // 2 :])
        return resample(values.reshape(shape), self._nodes[variable])

    @property
    def _faces(self) -> int:
        return 2 * (len(self._shape) - 2)

    def _components(self, snapshot: Snapshot) -> dict[str, int]:
        return {
            name: components(snapshot, name, shape, self._shape) for name, shape in snapshot.shapes.items()
        }

    def _check_unmoved(self, path: Path, elements: Ints) -> None:
        if path in self._with_own_mesh:
            with opened(self._geometry) as file:
                before = read_rows(file[NODES], elements, np.float64)
            with opened(path) as file:
                after = read_rows(file[NODES], elements, np.float64)
            if before.shape != after.shape:
                before, after = corners(before), corners(after)
            check_fixed(elements, before, after, self._geometry, path)

    def _check_tags(self) -> tuple[str, ...]:
        """Stream the tags and partners through their checks, and return the tags' names."""
        names: tuple[str, ...] = ("",)
        imbalance = 0
        with opened(self._geometry) as file:
            if TAGS in file:
                names = tuple(checked_dataset(file, NAMES, "SO").asstr("utf-8")[:].tolist())
                if names[:1] != ("",) or len(set(names)) < len(names):
                    raise InputError(
                        f'{self._geometry}: {NAMES} must be distinct and start with "", for no tag'
                    )
            for name, low, high in (TAGS, 0, len(names)), (PARTNERS, -1, self.element_count * self._faces):
                for faces, values in self._face_batches(file, name):
                    wrong = (values < low) | (values >= high) | ((values == faces) & (name == PARTNERS))
                    if wrong.any():
                        element, value = faces[wrong][0] // self._faces, values[wrong][0]
                        raise InputError(f"{self._geometry}: {name} of element {element} cannot be {value}")
                    if name == PARTNERS:
                        imbalance += asymmetry(faces, values)
        if imbalance % 2**64:
            raise InputError(f"{self._geometry}: in {PARTNERS}, a face's partner does not name it in return")
        return names

    def _face_batches(self, file: h5py.File, name: str) -> Iterator[tuple[Ints, Ints]]:
        """(element * faces + face, value) of an [element][face] dataset, if it is there."""
        if name not in file:
            return
        dataset, shape = checked_dataset(file, name, "iu"), (self.element_count, self._faces)
        if dataset.shape != shape:
            raise InputError(f"{self._geometry}: {name} has shape {dataset.shape}; this mesh needs {shape}")
        for start in range(0, self.element_count, 16384):
            values = dataset[start : start + 16384].astype(np.int64).ravel()
            yield start * self._faces + np.arange(len(values)), values
