"""One HDF5 flow file: its names, the checks on its structure, and reading rows of it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from solvers.arrays import Ints, aligned_empty
from solvers.errors import InputError
from solvers.files.foreign import refuse_foreign_hdf5
from solvers.files.hdf5_access import reading_hdf5
from solvers.files.series import group_by_time
from solvers.files.variables import components

FORMAT = "sem-particles flow"
VERSION = 1
NODES, NAMES, TAGS, PARTNERS = "mesh/nodes", "mesh/tag_names", "mesh/tags", "mesh/partners"
_BATCH = 256  # rows a selection: HDF5 takes quadratic time to join many pieces


@dataclass(frozen=True)
class Snapshot:
    path: Path
    group: str
    time: float
    shapes: dict[str, tuple[int, ...]]

    def __str__(self) -> str:
        return f"{self.path}:{self.group}"


@dataclass(frozen=True)
class Contents:
    """What one file holds, without its bulk."""

    path: Path
    nodes: tuple[int, ...] | None  # their shape
    snapshots: list[Snapshot]

    @classmethod
    def of(cls, path: Path) -> "Contents":
        with opened(path) as file:
            refuse_foreign_hdf5(path, file)
            _check_format(path, file.attrs)
            nodes = checked_dataset(file, NODES).shape if NODES in file else None
            groups = _member(file, "snapshots", h5py.Group) if "snapshots" in file else {}
            snapshots = [_snapshot(path, _member(groups, name, h5py.Group)) for name in groups]
        if nodes is not None:
            if not (3 <= len(nodes) <= 5 and nodes[0] and max(2, len(nodes) - 2) <= nodes[1] <= 3):
                layout = "[element][coordinate][t][s][r], with 2 or 3 coordinates"
                raise InputError(f"{path}: {NODES} has shape {nodes}; expected {layout}")
            components(path, NODES, nodes, nodes)
        for one, *others in group_by_time([snapshot.time for snapshot in snapshots]):
            if others:
                raise InputError(f"{snapshots[one]} and {snapshots[others[0]].group} have the same time")
        return cls(path, nodes, snapshots)


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    try:
        with reading_hdf5(path, heed_writers=True) as file:
            yield file
    except InputError:
        raise
    except (OSError, RuntimeError, KeyError, ValueError, TypeError) as error:  # h5py raises any of these
        raise InputError(f"{path} is damaged, or is still being written: {error}") from None


def _check_format(path: Path, attributes: h5py.AttributeManager) -> None:
    # Fortran and C writers tend to make one-element arrays, and to pad strings.
    name, version = (np.ravel(attributes.get(key, "")).tolist() for key in ("format", "format_version"))
    if [(word.decode() if isinstance(word, bytes) else str(word)).strip() for word in name] != [FORMAT]:
        raise InputError(
            f"{path} is HDF5, but holds no flow: its root lacks the attribute format = {FORMAT!r}"
        )
    if len(version) != 1 or not isinstance(version[0], int) or version[0] < 1:
        raise InputError(f"{path}: its root needs the integer attribute format_version = {VERSION}")
    if version[0] > VERSION:
        raise InputError(
            f"{path} has format version {version[0]}, newer than {VERSION}; upgrade sem-particles"
        )


def _snapshot(path: Path, group: h5py.Group) -> Snapshot:
    time = np.ravel(group.attrs.get("time", math.nan))
    if time.shape != (1,) or time.dtype.kind not in "fiu" or not np.isfinite(time[0]):
        raise InputError(f"{path}:{group.name} needs a finite number as its attribute time")
    return Snapshot(
        path, group.name, float(time[0]), {name: checked_dataset(group, name).shape for name in group}
    )


def _member(group: h5py.Group, name: str, kind: type) -> h5py.HLObject:
    if name not in group or not isinstance(member := group[name], kind):
        raise InputError(f"{group.file.filename}: {group.name} needs a {kind.__name__.lower()} named {name}")
    return member


def checked_dataset(group: h5py.Group, name: str, kinds: str = "fiu") -> h5py.Dataset:
    """A dataset of the right type that is all there: HDF5 reads what was never written as zeros."""
    dataset = _member(group, name, h5py.Dataset)
    where = f"{group.file.filename}:{dataset.name}"
    if dataset.dtype.kind not in kinds or not dataset.shape:
        content = {"fiu": "real numbers", "iu": "integers", "SO": "strings"}[kinds]
        raise InputError(f"{where} must be an array of {content}")
    if dataset.chunks:
        chunks = math.prod(
            -(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True)
        )
        whole = dataset.id.get_num_chunks() >= chunks
    else:
        whole = dataset.id.get_storage_size() >= dataset.nbytes
    if not whole or dataset.external:
        raise InputError(f"{where} promises shape {dataset.shape}, but not all of it was written to the file")
    return dataset


def read_rows(dataset: h5py.Dataset, elements: Ints, dtype: type) -> np.ndarray:
    values = aligned_empty((len(elements), *dataset.shape[1:]), dtype)
    for start in range(0, len(elements), _BATCH):
        rows = elements[start : start + _BATCH]
        block = dataset[rows[0] : rows[-1] + 1] if rows[-1] - rows[0] < len(rows) else dataset[rows]
        if not (finite := np.isfinite(block).reshape(len(rows), -1).all(axis=1)).all():
            where = f"{dataset.file.filename}:{dataset.name}"
            raise InputError(f"{where} holds NaN or infinity in element {rows[~finite][0]}")
        values[start : start + _BATCH] = block
    return values
