"""Solver files made byte by byte from the formats' descriptions, with none of the product's writers."""

import struct

import numpy as np
from scipy.special import roots_jacobi

from solvers.files import open_source


def gll(n):
    return np.r_[-1, roots_jacobi(n - 2, 1, 1)[0] if n > 2 else [], 1]


def row_of_elements(count, points, dim=2, bend=0.1):
    """[element][coordinate][t][s][r]: unit cells along x, bent, at the given reference points."""
    grids = np.meshgrid(*[(np.asarray(points) + 1) / 2] * dim, indexing="ij")[::-1]
    nodes = np.repeat(np.array(grids)[None], count, axis=0)
    nodes[:, 1] += bend * grids[0] * (1 - grids[0])
    nodes[:, 0] += np.arange(count).reshape(-1, *[1] * dim)
    return nodes


def velocity(nodes, time=0.0):
    """A cubic in the reference coordinates, so that order 3 and above hold it exactly."""
    return nodes[:, ::-1] * 2 + nodes[:, :1] * nodes[:, 1:2] / 10 + time


def nek_file(path, blocks, *, time=0.0, ids=None, total=None, part=(0, 1), dtype="<f8", tail="", header=None):
    """`blocks` maps letters to arrays whose rows are in the order of `ids`."""
    first = next(iter(blocks.values()))
    count, n, size = len(first), first.shape[-1], int(dtype[2])
    header = header or (
        f"#std {size} {n:2} {n:2} {n if first.ndim == 5 else 1:2} {count:10} {total or count:10} "
        f"{time:20.13E} {0:9} {part[0]:6} {part[1]:6} {''.join(blocks):10}{tail}"
    )
    ids = range(1, count + 1) if ids is None else ids
    path.parent.mkdir(parents=True, exist_ok=True)
    start = header.ljust(132).encode() + struct.pack(f"{dtype[0]}f{count}i", 6.54321, *ids)
    path.write_bytes(start + b"".join(block.astype(dtype).tobytes() for block in blocks.values()))
    return path


def flow_file(path, nodes, time=0.0, letters="XU", ids=None, **options):
    """Of the elements `ids` of `nodes`, in that order."""
    rows = nodes if ids is None else nodes[np.asarray(ids) - 1]
    blocks = {"X": rows, "U": velocity(rows, time), "P": rows[:, :1], "T": rows[:, 1:2]}
    return nek_file(path, {letter: blocks[letter] for letter in letters}, time=time, ids=ids, **options)


def legacy_file(path, nodes, header):
    data = np.concatenate([nodes, velocity(nodes)], axis=1).astype("<f4")
    path.write_bytes(header.ljust(80).encode() + struct.pack("<f", 6.54321) + data.tobytes())
    return path


def re2_file(path, count, records, *, dim=2, fluid=None, version=2, order="<"):
    """`records` are (element, Nek face, code, parameters...). A curve and a temperature section come too."""
    integer, real, word = ("i", "f", 4) if version == 1 else ("d", "d", 8)

    def section(rows):
        packed = [struct.pack(order + integer, len(rows))]
        for element, face, code, *values in rows:
            numbers = struct.pack(f"{order}2{integer}5{real}", element, face, *[*values, 0, 0, 0, 0, 0][:5])
            packed.append(numbers + code.encode().ljust(word))
        return b"".join(packed)

    header = f"#v00{version}{count:9}{dim:3}{fluid or count:9} hdr"
    if version == 4:
        header = f"#v004{count:16}{dim:3}{fluid or count:16}{2:4} hdr"
    corners = bytes(count * (1 + dim * 2**dim) * word)
    sections = section([(1, 1, "C", 2.5)]) + section(records) + section([(1, 1, "t")])
    path.write_bytes(header.ljust(80).encode() + struct.pack(order + "f", 6.54321) + corners + sections)
    return path


def load(*files, **options):
    """The source, its whole mesh, and every snapshot of every variable."""
    source = open_source(files, **options)
    elements = np.arange(source.element_count)
    snapshots = range(len(source.times))
    fields = {name: [source.read(i, name, elements) for i in snapshots] for name in source.variables}
    return source, source.mesh(elements), fields


def tag_names(mesh):
    return np.array(mesh.tags.names)[mesh.tags.index].tolist()
