"""Field files that are longer than their headers say.

Nek's MPI-IO does not truncate a file that it writes over, which leaves a harmless tail. But a header with
too few nodes, elements or bytes a value leaves one too, and the data would be read as nonsense.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.polynomial import legendre

from solvers.arrays import Floats
from solvers.errors import InputError
from solvers.files.nek_header import COORDINATES, Header, cut_short
from solvers.files.nek_records import decoded, layout
from solvers.files.paths import reading
from solvers.files.records import gather
from solvers.mesh.basis import apply_tensor, gll_nodes

_SAMPLE = 32  # elements
_MOST_NODES = 32  # in a direction, of the other headers that are tried
_BETTER = 0.5  # data is of another header if that leaves less than this share as much unexplained
_NOISE = 1e-6  # of single precision


def check_tail(header: Header) -> None:
    """Refuse a file whose surplus bytes are part of a trailer, or show that the header is wrong."""
    with np.errstate(all="ignore"):  # misread bytes make any number
        values = _sample(header)
        if (
            header.dim == 3
            and header.surplus < header.trailer_bytes
            and _starts_trailer(header, values[0, 0])
        ):
            raise cut_short(header, header.data_end + header.trailer_bytes)
        folded = COORDINATES in header.blocks and not _are_elements(values)
        if folded or any(_reads_better(rival, values) for rival in _rivals(header)):
            raise contradicted(header)


def contradicted(header: Header) -> InputError:
    return InputError(
        f"{header.path} has {header.size:,} bytes, but its header accounts for {header.data_end:,}, and does "
        "not describe its data: the header is damaged; copy or write the file again"
    )


def _sample(header: Header) -> Floats:
    """The first block of a few elements, starting with the first."""
    name = next(iter(header.blocks))
    offset, size, _ = layout(header, name)
    rows = np.unique(np.linspace(0, header.count - 1, min(header.count, _SAMPLE), dtype=int))
    batches = [decoded(header, name, raw) for _, raw in gather(header.path, offset, size, rows)]
    return np.concatenate(batches).astype(float)


def _starts_trailer(header: Header, component: Floats) -> bool:
    extremes = np.array([component.min(), component.max()], header.dtype.str[0] + "f4").tobytes()
    with reading(header.path) as file:
        file.seek(header.data_end)
        return extremes.startswith(file.read(len(extremes)))


def _are_elements(nodes: Floats) -> bool:
    """Whether nearly every cell between neighbouring nodes is turned the same way as its element."""
    dim, cells = nodes.shape[1], (slice(None), slice(None), *[slice(nodes.shape[-1] - 1)] * nodes.shape[1])
    sides = [np.diff(nodes, axis=-1 - axis)[cells] for axis in range(dim)]
    volumes = np.linalg.det(np.moveaxis(np.stack(sides, axis=-1), 1, -1)).reshape(len(nodes), -1)
    sound = (volumes > 0).all(axis=1) | (volumes < 0).all(axis=1)
    return bool(sound.mean() > 0.9)  # a real mesh may have a tangled element or two


def _reads_better(rival: Header, own: Floats) -> bool:
    """A misreading breaks up the elements, and mixes the components."""
    values = _sample(rival)
    if rival.size > rival.data_end and _starts_trailer(rival, values[0, 0]):
        return True
    return any(measure(values) < _BETTER * measure(own) for measure in (_roughness, _mixing))


def _mixing(values: Floats) -> float:
    """The share of the variation that the components' means do not explain."""
    return _unexplained(values, values.mean(axis=(0, *range(2, values.ndim)), keepdims=True))


def _unexplained(values: Floats, model: Floats) -> float:
    variation = np.abs(values - values.mean()).sum() + _NOISE * np.abs(values).sum() + 1e-300
    share = np.abs(values - model).sum() / variation
    return max(float(share), _NOISE) if np.isfinite(share) else np.inf


def _roughness(values: Floats) -> float:
    """The share of the variation that a parabola in each direction of each element does not explain."""
    n = values.shape[-1]
    if n == 2:
        return 1.0  # anything fits
    basis = legendre.legvander(gll_nodes(n), min(2, n - 2))
    return _unexplained(values, apply_tensor(basis @ np.linalg.pinv(basis), values, values.ndim - 2))


def _rivals(header: Header) -> Iterator[Header]:
    """Headers with another word size, shape of element or count, that account for the file's size exactly."""
    if header.line_bytes:
        return
    order = header.dtype.str[0]
    for word, dim, n in product((4, 8), (2, 3), range(2, _MOST_NODES + 1)):
        blocks = {name: dim if count > 1 else 1 for name, count in header.blocks.items()}
        rival = replace(header, dtype=np.dtype(f"{order}f{word}"), dim=dim, n=n, blocks=blocks)
        if rival.size >= rival.data_end and not rival.surplus:
            yield rival
    none, one = replace(header, count=0), replace(header, count=1)
    for trailer in 0, one.trailer_bytes:
        count, rest = divmod(header.size - none.data_end, one.data_end - none.data_end + trailer)
        if not rest and count > header.count:
            yield replace(header, count=count)
