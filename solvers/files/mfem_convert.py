"""The child process that turns MFEM files into our HDF5 layout: TARGET MESH [GRID_FUNCTION...].

It keeps its status in TARGET's name with the suffix .json, so that a crash can be traced to a file.
"""

import json
import re
import resource
import sys
from contextlib import suppress
from dataclasses import astuple
from pathlib import Path

import mfem.ser as mfem
import numpy as np

from solvers.arrays import Floats, Ints
from solvers.errors import InputError
from solvers.files.digits import Digits
from solvers.files.hdf5 import write_flow
from solvers.files.mfem_imports import check_imported, is_imported
from solvers.mesh import FaceTags, Mesh
from solvers.mesh.basis import MAX_ORDER, gll_nodes, gll_weights, tensor_points

_SHAPES = (
    "points",
    "segments",
    "triangles",
    "quadrilaterals",
    "tetrahedra",
    "hexahedra",
    "wedges",
    "pyramids",
)
_OUR_FACE = {1: [0, 1], 2: [2, 1, 3, 0], 3: [4, 2, 1, 3, 0, 5]}  # for each of MFEM's local faces


def main(target: Path, mesh_path: Path, *field_paths: Path) -> None:
    def report(**status: object) -> None:
        target.with_suffix(".json").write_text(json.dumps(status))

    _limit_resources(sum(path.stat().st_size for path in (mesh_path, *field_paths)))
    try:
        report(reading=str(mesh_path))
        source, mesh, digits = _load_mesh(mesh_path)
        fields = {}
        for path in field_paths:
            report(reading=str(path))
            fields[path] = _load_field(path, source, mesh)
        write_flow(target, Mesh(mesh.nodes, tags=mesh.tags), [(0.0, _named(fields, mesh.dim))])
        report(digits=astuple(digits), epsilon=mesh.epsilon)
    except InputError as error:
        report(refused=str(error))
    except OSError as error:
        report(refused=f"cannot convert {mesh_path} in {target.parent} (TMPDIR sets the folder): {error}")


def _limit_resources(size: int) -> None:
    """MFEM trusts the counts in a file, so a damaged one can make it allocate or loop without end."""
    limits = {
        resource.RLIMIT_CORE: 0,
        resource.RLIMIT_DATA: 2**31 + 1000 * size,
        resource.RLIMIT_CPU: 30 + size // 10**4,
    }
    for kind, limit in limits.items():
        with suppress(ValueError, OSError):  # a tighter limit is in force
            resource.setrlimit(kind, (limit, limit))


def _load_mesh(path: Path) -> tuple[mfem.Mesh, Mesh, Digits]:
    """MFEM's mesh, ours, and the digits of the coordinates."""
    text, imported = _text(path), is_imported(path)
    if imported:
        check_imported(path)
    if text.lstrip().startswith("MFEM NURBS"):
        raise InputError(f"{path} is a NURBS mesh; make it polynomial with SetCurvature, and save it again")
    if "communication_groups" in text:
        raise InputError(f"{path} is one rank's piece of a mesh; save the whole with PrintAsSerial")
    source = mfem.Mesh(str(path), 1, 1)
    count, rdim, dim, curved = source.GetNE(), source.Dimension(), source.SpaceDimension(), source.GetNodes()
    shapes = {_SHAPES[source.GetElementBaseGeometry(element)] for element in range(count)}
    if other := shapes - {"segments", "quadrilaterals", "hexahedra"}:
        names = " and ".join(sorted(other))
        raise InputError(f"{path} has {names}; only segments, quadrilaterals and hexahedra are supported")
    if shapes != {_SHAPES[2 * rdim - 1]} or not rdim <= dim <= 3:
        raise InputError(f"{path} is damaged: its elements do not match its dimension")
    if any(not 0 <= v < source.GetNV() for e in range(count) for v in source.GetElementVertices(e)):
        raise InputError(f"{path} is damaged: an element names a vertex that does not exist")

    if not imported:
        _check_coordinates(path, text, curved)
    # From Gmsh's nodes MFEM computes its own, which have all the digits of a double.
    as_read = curved is not None and not text.startswith("$")
    digits = Digits.of(curved.GetDataArray() if as_read else np.array(source.GetVertexArray())[:, :dim])
    source.EnsureNodes()
    nodes = _sample(path, source.GetNodes(), source)
    if dim == 1:  # laid along the x axis of the plane
        nodes = np.concatenate([nodes, np.zeros_like(nodes)], axis=1)
    tags, crack = _tags(source, Mesh(nodes))
    mesh = Mesh(nodes, tags=tags)
    if source.Nonconforming() or crack > 1e-13:  # neighbours were rounded each by itself
        mesh.epsilon = max(mesh.epsilon, digits.epsilon)
    return source, mesh, digits


def _check_coordinates(path: Path, text: str, curved: mfem.GridFunction | None) -> None:
    if curved is not None:
        _check_values(path, text, curved.Size())
    elif header := re.search(r"^(?:vertices|coordinates)\s+(\d+)\s+(\d+)", text, re.MULTILINE):
        _check_values(path, text, int(header[1]) * int(header[2]), header.end())
    elif "INLINE" not in text:
        raise InputError(f"{path} is cut short: it has no coordinates")


def _load_field(path: Path, source: mfem.Mesh, mesh: Mesh) -> Floats:
    text = _text(path)
    if (dimension := re.search(r"_(\d)D_", text[:200])) and int(dimension[1]) != mesh.rdim:
        raise InputError(f"{path} belongs to another mesh: it is for {dimension[1]}D elements")
    field = mfem.GridFunction(source, str(path))
    _check_values(path, text, field.Size())
    return _sample(path, field, source)


def _named(fields: dict[Path, Floats], dim: int) -> dict[str, Floats]:
    vectors = [path for path, values in fields.items() if values.shape[1] == dim]
    named = {}
    for path, values in fields.items():
        name = "velocity" if vectors == [path] else path.stem
        if name in named or (name == "velocity" and path not in vectors):
            raise InputError(f"{path} cannot be the field {name!r}; rename the file")
        named[name] = values
    return named


def _text(path: Path) -> str:
    text = re.sub(r"(?m)^\s*#.*$", "", path.read_text("ascii", "replace"))
    order = re.search(r"FiniteElementCollection:\s*\S+_P(\d+)", text)
    if order and float(order[1]) > MAX_ORDER:
        raise InputError(f"{path} has order {order[1]}; orders up to {MAX_ORDER} are supported")
    return text


def _check_values(path: Path, text: str, expected: int, start: int | None = None) -> None:
    """MFEM makes up the values that a file lacks, and ignores a surplus."""
    if start is None:  # they follow the description of a finite element space
        ends = re.finditer(r"Ordering:\s*[01]\s|End: MFEM FiniteElementSpace \S+", text)
        start = max((match.end() for match in ends), default=len(text))
    words = text[start:].partition("mfem_")[0].split()
    number = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
    if bad := next((word for word in words if not number.fullmatch(word) or np.isinf(float(word))), None):
        raise InputError(f"{path} holds {bad[:20]!r} where a finite number belongs")
    if len(words) != expected:
        raise InputError(
            f"{path} has {len(words):,} values where {expected:,} belong: it is cut short, or of another mesh"
        )


def _sample(path: Path, field: mfem.GridFunction, source: mfem.Mesh) -> Floats:
    """[element][component][t][s][r] at the GLL nodes of the field's order."""
    space, rdim = field.FESpace(), source.Dimension()
    order = max(space.GetMaxElementOrder(), space.GetFE(0).GetOrder(), 1)
    if space.GetFE(0).GetMapType() != mfem.FiniteElement.VALUE:  # the Jacobian enters its values
        order = min(order + source.GetNodes().FESpace().GetMaxElementOrder(), MAX_ORDER)
    points = np.pad((tensor_points(gll_nodes(order + 1), rdim) + 1) / 2, ((0, 0), (0, 3 - rdim)))
    rule, at_points = mfem.IntegrationRule(len(points)), mfem.DenseMatrix()
    for index, point in enumerate(points.tolist()):
        rule.IntPoint(index).Set3(*point)
    values = np.empty((source.GetNE(), field.VectorDim(), len(points)))
    for element, row in enumerate(values):
        field.GetVectorValues(source.GetElementTransformation(element), rule, at_points)
        row[:] = at_points.GetDataArray()
    if not np.isfinite(values.sum()):
        raise InputError(f"{path} gives NaN or infinity; an element may be degenerate")
    return values.reshape(*values.shape[:2], *[order + 1] * rdim)


def _tags(source: mfem.Mesh, mesh: Mesh) -> tuple[FaceTags, float]:
    """The boundary attributes and periodic pairs, and the widest relative crack between neighbours."""
    shared = np.empty((mesh.count, 2 * mesh.rdim), np.int64)  # MFEM's number for each face
    for element, row in enumerate(shared):
        row[_OUR_FACE[mesh.rdim]] = _faces(source, element)
    attributes = np.zeros(source.GetNumFaces(), np.int64)
    for boundary in range(source.GetNBE()):
        attributes[source.GetBdrElementFaceIndex(boundary)] = source.GetBdrAttribute(boundary)
    used, index = np.unique(np.r_[0, np.maximum(attributes[shared.ravel()], 0)], return_inverse=True)
    names, index = ("", *map(str, used[1:])), index[1:].astype(np.int32)

    # In a periodic mesh, two elements share a face that lies in a different place for each.
    order = np.argsort(shared.ravel())
    first = np.flatnonzero(np.diff(shared.ravel()[order]) == 0)
    one, other = order[first], order[first + 1]
    gaps = np.abs(_centres(mesh, one) - _centres(mesh, other)).max(axis=1)
    sizes = np.ptp(mesh.nodes.reshape(mesh.count, mesh.dim, -1), axis=2).max(axis=1)
    apart = gaps > 0.01 * sizes[one // (2 * mesh.rdim)]
    partner = np.full(shared.size, -1)
    partner[one[apart]], partner[other[apart]] = other[apart], one[apart]
    if (untagged := (partner >= 0) & (index == 0)).any():
        names, index[untagged] = (*names, "P"), len(names)
    tags = FaceTags(names, index.reshape(shared.shape), partner.reshape(shared.shape))
    return tags, float(gaps[~apart].max(initial=0) / np.abs(mesh.nodes).max())


def _faces(source: mfem.Mesh, element: int) -> list[int]:
    if source.Dimension() == 1:
        return list(source.GetElementVertices(element))
    return list((source.GetElementEdges if source.Dimension() == 2 else source.GetElementFaces)(element)[0])


def _centres(mesh: Mesh, faces: Ints) -> Floats:
    centres = mesh.face_values(mesh.nodes, *np.divmod(faces, 2 * mesh.rdim))
    for _ in range(mesh.rdim - 1):
        centres = centres @ gll_weights(mesh.order + 1) / 2
    return centres


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
