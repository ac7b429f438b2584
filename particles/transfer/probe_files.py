"""Writes probes block by block, as CSV or HDF5. docs/probe.md defines both."""

import csv
from collections.abc import Iterable
from itertools import repeat
from pathlib import Path

import numpy as np

from particles.transfer.files import HDF5_SUFFIXES
from particles.transfer.probe import Block, Probes, component_names
from solvers.errors import InputError
from solvers.files.atomic import replacing
from solvers.text import quoted

FORMAT, VERSION = "sem-particles probes", 1


def write_probes(path: Path, probes: Probes, blocks: Iterable[Block]) -> None:
    write = _write_hdf5 if path.suffix.lower() in HDF5_SUFFIXES else _write_csv
    with replacing(path) as temporary:
        write(temporary, probes, blocks)


def _write_csv(path: Path, probes: Probes, blocks: Iterable[Block]) -> None:
    header = ["time", "point", *"xyz"[: probes.dim], "code", "distance"]
    for name, count in probes.variables.items():
        for column in component_names(name, count, probes.dim):
            if column in header:
                raise InputError(f"two CSV columns would be called {quoted(column)}; write HDF5 instead")
            # A spreadsheet would run a name that starts like a formula.
            header.append("'" * column.lstrip().startswith(("=", "+", "-", "@")) + column)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        for block in blocks:
            values = np.concatenate(list(block.values.values()), axis=1)
            columns = [block.index, *block.points.T, block.code, block.distance, *values.T]
            time = float(probes.source.times[block.snapshot])
            writer.writerows(zip(repeat(time), *(column.tolist() for column in columns), strict=False))


def _write_hdf5(path: Path, probes: Probes, blocks: Iterable[Block]) -> None:
    from solvers.files.hdf5_access import writing_hdf5

    count, times = probes.count, probes.source.times
    with writing_hdf5(path) as file:
        file.attrs.update(format=np.bytes_(FORMAT), format_version=VERSION, shape=probes.layout.shape)
        file["time"] = np.array(times, float)
        fixed = {
            "points": file.create_dataset("points", (count, probes.dim), "f8"),
            "code": file.create_dataset("code", (count,), "i1"),
            "distance": file.create_dataset("distance", (count,), "f8"),
        }
        series = {
            name: file.create_dataset(f"values/{name}", (len(times), count, components), "f8")
            for name, components in probes.variables.items()
        }
        for block in blocks:
            rows = slice(block.index[0], block.index[-1] + 1)
            for name, dataset in fixed.items() if block.snapshot == 0 else ():
                dataset[rows] = getattr(block, name)
            for name, dataset in series.items():
                dataset[block.snapshot, rows] = block.values[name]
