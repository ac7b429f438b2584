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


def re2_file(path, count, records, *, dim=2, fluid=None, version=2, order="<", corners=None, curves=None):
    """`records` and `curves` are (element, Nek face, code, parameters...). A temperature section comes too.

    `corners` is [element][coordinate][corner].
    """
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
    corners = np.zeros((count, dim * 2**dim), "f4") if corners is None else np.reshape(corners, (count, -1))
    elements = np.pad(corners, ((0, 0), (1, 0))).astype(order + real).tobytes()
    sections = section([(1, 1, "C", 2.5)] if curves is None else curves) + section(records)
    start = header.ljust(80).encode() + struct.pack(order + "f", 6.54321)
    path.write_bytes(start + elements + sections + section([(1, 1, "t")]))
    return path


def nek_corners(nodes):
    """[element][coordinate][corner] of [element][coordinate][t][s][r], in the order of a mesh file."""
    layers = [nodes] if nodes.ndim == 4 else [nodes[:, :, 0], nodes[:, :, -1]]
    return np.concatenate([layer[:, :, [0, 0, -1, -1], [0, -1, -1, 0]] for layer in layers], axis=2)


def rea_file(path, corners, records, curves=(), fluid=None, flow=True):
    """Takes what `re2_file` does."""
    count, dim = corners.shape[:2]

    def columns(values, least=5):
        return "".join(f"{value:14.6E}" for value in [*values, 0, 0, 0, 0, 0][:least])

    lines = [" ****** PARAMETERS *****", " 2.61 NEKTON VERSION", " **MESH DATA** 1st line is X"]
    lines.append(f" {count} {dim} {fluid or count} NEL,NDIM,NELV")
    for number, element in enumerate(corners, 1):
        lines.append(f"   ELEMENT {number:10} [    1a]    GROUP     0")
        lines += [columns(row[low:], 4) for low in range(0, 2**dim, 4) for row in element]
    lines += [" ***** CURVED SIDE DATA *****", f" {len(curves)} Curved sides follow"]
    for element, side, code, *values in curves:
        start = f"{side:3}{element:3}" if count < 1000 else f"{side:2}{element:6}"
        lines.append(f"{start}{columns(values)} {code}")
    titles = ["FLUID  "] if flow else ["NO FLUID", "THERMAL"]
    lines += [f"  ***** {title} BOUNDARY CONDITIONS *****" for title in ("", *titles)]
    given = {(element, face): rest for element, face, *rest in records}
    for element in range(1, (fluid or count) + 1):
        for face in range(1, 2 * dim + 1):
            code, *values = given.get((element, face), ["E"])
            start = f"{element:3}{face:3}" if count < 1000 else f"{element:5}{face:1}"
            lines.append(f" {code:3}{start}{columns(values)}")
    path.write_text("\n".join(lines) + "\n")
    return path


def nmsh_file(path, count, zones, dim=2):
    """`zones` are (element, face, partner element, partner face or label, type). One curve comes too."""
    elements = bytes(count * (4 + 28 * 2**dim))
    packed = b"".join(struct.pack("<9i", *zone[:4], -77, 0, 99, 1, zone[4]) for zone in zones)
    curves = struct.pack("<i", 1) + bytes(532)
    path.write_bytes(
        struct.pack("<2i", count, dim) + elements + struct.pack("<i", len(zones)) + packed + curves
    )
    return path


def ascii_file(path, nodes, letters="X Y U", newline="\n"):
    count, dim, n = *nodes.shape[:2], nodes.shape[-1]
    lines = [f"{count:4}{n:4}{n:4}{n if dim == 3 else 1:4} 2.5000000E+00    1 {letters:30} NELT,NX,NY,N"]
    lines += ["  0.000    " * min(6, count - low) for low in range(0, count, 6)]
    table = np.moveaxis(np.concatenate([nodes, velocity(nodes)], axis=1), 1, -1).reshape(-1, 2 * dim)
    lines += ["".join(f"{value:14.6E}" for value in row) for row in table]
    path.write_bytes("".join(line + newline for line in lines).encode())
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
